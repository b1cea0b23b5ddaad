"""The entry point that harness/report/report.c calls."""


def main(directory: str) -> int:
    print(f"{directory}: this build cannot draw reports yet")
    return 1
