from tests.sim_backend.emulators.patience import patient  # noqa: F401 (a fixture)
