"""What an editor sees through `import jaxrel as rel`. It is not run: `make lint` gives it to mypy.

mypy reports an `ignore` that is not needed, so each line that has one fails unless the mistake on it is caught.
"""

from typing import assert_type

import jaxrel as rel


def names_have_their_types(component: rel.Component) -> None:
    assert_type(rel.LogNormal(mean=1, cov=0.5), rel.LogNormal)
    assert_type(rel.load_case("weld.toml"), rel.Case)
    assert_type(rel.assess(component, times=25), rel.Assessment)


def mistakes_are_caught(component: rel.Component) -> None:
    rel.acceptable_flaw(component, life=25, target=1e-4)  # type: ignore[call-arg]
    rel.LogNormal(mean=1, cv=0.5)  # type: ignore[call-arg]
    rel.assess(component, times=25, crossings="rise")  # type: ignore[arg-type]
    rel.Paris(c=2e-13, exponent=3)  # type: ignore[call-arg]
    print(rel.assess(component, times=25).probability)  # type: ignore[attr-defined]
    print(rel.asses)  # type: ignore[attr-defined]
