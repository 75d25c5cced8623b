"""Find what a user names, and tell where an object came from."""

from closecall.agents.user.sources.files import changed_files, file_of, files_of, hashes_of
from closecall.agents.user.sources.importing import import_object, public_name, reference_to
from closecall.agents.user.sources.references import MODEL_SUFFIXES, Reference, found_near

__all__ = [
    "MODEL_SUFFIXES",
    "Reference",
    "changed_files",
    "file_of",
    "files_of",
    "found_near",
    "hashes_of",
    "import_object",
    "public_name",
    "reference_to",
]
