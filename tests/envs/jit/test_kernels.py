import os
import subprocess
import sys
from pathlib import Path

from closecall.envs.jit import dependencies


def test_without_the_compiler_a_command_says_why_it_cannot_run(tmp_path):
    command = [sys.executable, "-m", "closecall", "test", "crossing", "--out", tmp_path / "run"]
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.returncode == 2 and done.stderr.count("\n") == 1
    assert done.stderr.startswith("closecall: the simulator cannot run with NUMBA_DISABLE_JIT")


def test_kernels_run_where_no_cache_can_be_written(tmp_path):
    (tmp_path / "file").touch()
    code = "import closecall; print(closecall.time_to_collision([0,0,0,1,2,2], [5,0,0,0,2,2]))"
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "file")}
    done = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True)
    assert done.stdout.strip() == b"3.0", done.stderr


def test_the_cache_notices_a_change_in_a_callee_from_another_folder(tmp_path):
    (tmp_path / "parts" / "deep").mkdir(parents=True)
    kernel = "from closecall import kit\n{}\n@kit.kernel\ndef {}():\n    return {}\n"
    (tmp_path / "main.py").write_text(
        kernel.format("from parts.a import a", "f", "a()") + "print(f())"
    )
    (tmp_path / "parts" / "a.py").write_text(kernel.format("from .deep.b import B", "a", "B"))
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "PYTHONDONTWRITEBYTECODE": "1"}
    for value in (1, 2):
        (tmp_path / "parts" / "deep" / "b.py").write_text(f"B = {value}")
        command = [sys.executable, str(tmp_path / "main.py")]
        done = subprocess.run(command, env=environment, capture_output=True, check=True)
        assert int(done.stdout) == value


def test_a_cache_that_names_a_module_which_is_gone_is_compiled_again(tmp_path):
    (tmp_path / "first.py").write_text(
        "from closecall import kit\n@kit.kernel\ndef f(p): return p[0]"
    )
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "PYTHONDONTWRITEBYTECODE": "1"}
    for name in ("old", "new"):
        (module := tmp_path / f"{name}.py").write_text(
            "import typing\nclass Pair(typing.NamedTuple):\n    a: int\n    b: int"
        )
        command = [sys.executable, "-c", f"import first, {name}; print(first.f({name}.Pair(7, 8)))"]
        done = subprocess.run(command, env=environment, cwd=tmp_path, capture_output=True)
        assert done.stdout.strip() == b"7", done.stderr
        module.unlink()


def test_a_kernels_hash_covers_every_kernel_that_its_module_can_reach(monkeypatch):
    from closecall.recipes.threat import encounters

    def callees(module):
        for value in vars(module).values():
            if hasattr(value, "py_func") and value.py_func.__module__ != module.__name__:
                yield (home := sys.modules[value.py_func.__module__])
                yield from callees(home)

    file, read = Path(encounters.__file__).resolve(), dependencies._read
    before, files = (
        dependencies.source_digest(file),
        {Path(m.__file__).resolve() for m in callees(encounters)},
    )
    assert {each.parent.name for each in files} >= {"intersection", "physics", "learned", "jit"}
    for changed in files:
        monkeypatch.setattr(dependencies, "_read", lambda f, c=changed: read(f) + b" " * (f == c))
        assert dependencies.source_digest(file) != before, changed
