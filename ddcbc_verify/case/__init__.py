"""Case files, logs and claims, read into the core types. Every refusal is an `InvalidInput` that names its place."""

from ddcbc_verify.case.cases import build_case, case_name, collect, load_case
from ddcbc_verify.case.claims import load_claim

__all__ = ["build_case", "case_name", "collect", "load_case", "load_claim"]
