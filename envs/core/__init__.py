"""The contracts: scene, state, driver, cases, and the simulator that puts them together."""
