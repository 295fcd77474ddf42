from project_folder import case, certificate, in_an_empty_folder  # noqa: F401
