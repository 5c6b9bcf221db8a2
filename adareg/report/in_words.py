"""A case in words: what will be solved, to which tolerance, and from which mesh."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
import os
import textwrap
from typing import Any

from adareg.settings.case import DEFAULT_RTOL_CONTROL, Case
from adareg.settings.own_code import KEYS, is_own
from pipeline_src.geometry.cells import DIMENSIONS

MEASURES = ["count", "length", "area", "volume"]
"""The word for a size in each dimension."""
type Settings = Mapping[str, Any]


@dataclass(frozen=True)
class Start:
    """What is known of the first mesh."""

    cell_type: str
    vertices: int
    cells: int
    matches: dict[str, tuple[int, bool, float]] = field(default_factory=dict)
    """For each region and condition: its cells or facets, whether they are facets, and its size."""
    sensors: int = 0
    case: Case | None = None
    """The case, if its scheme has filled in some defaults."""
    unknowns: int | None = None
    """Their number, if the case alone does not tell."""

    @property
    def dim(self) -> int:
        """The dimension of its cells."""
        return DIMENSIONS[self.cell_type]

    def size_of(self, name: str) -> str:
        """The size of the match whose name starts so, in brackets."""
        for key, (count, on_boundary, size) in self.matches.items():
            if key == name or key.startswith(f"{name} ("):
                things = (
                    f"{count:,} {'facet' if on_boundary else 'cell'}{'' if count == 1 else 's'}"
                )
                dim = self.dim - on_boundary
                return f" ({things}, {MEASURES[dim]} {size:.4g})" if dim else f" ({things})"
        return ""


def _field(value: Any) -> str:
    if isinstance(value, list):
        return _field(value[0]) if len(value) == 1 else f"({', '.join(map(_field, value))})"
    if not isinstance(value, Mapping):
        return f"{value:g}" if isinstance(value, float) else str(value)
    if "file" in value:
        return f"{value.get('variable', 'the data')} in {os.path.basename(value['file'])}"
    if "tags" in value:
        return " and ".join(f"{number:g} on `{tag}`" for tag, number in value["tags"].items())
    if "tag" in value:
        return f"1 on {_tags(value)}"
    if value.get("kind") == "disc":
        return f"1 within {value['radius']:g} of {_field(value['centre'])}, and 0 elsewhere"
    if text := value.get("expression"):
        return str(text).removesuffix(".0") if text.replace(".", "").isdigit() else str(text)
    return f"the built-in `{value['kind']}`"


def _tags(region: Settings) -> str:
    return " and ".join(f"`{tag}`" for tag in region["tag"])


def _region(region: Any) -> str:
    if isinstance(region, Mapping):
        return f"on {_tags(region)}"
    return "everywhere" if isinstance(region, float) else f"where {region}"


def _place_of(condition: Settings, number: int) -> str:
    place = _region(condition["where"])
    return "elsewhere" if number and place == "everywhere" else place


def _between(symbol: str, keys: Settings) -> str:
    lower = f"{_field(keys['lower'])} ≤ " if "lower" in keys else ""
    upper = f" ≤ {_field(keys['upper'])}" if "upper" in keys else ""
    return f"{lower}{symbol}{upper}" if lower or upper else f"{symbol} is not bounded"


def _cost(case: Settings, has_energy_norm: bool, start: Start) -> Iterator[str]:
    control = case.get("control", {})
    terms = []
    if "target" in case:
        terms.append("½ ∫ w (u − d)²" if "observe" in case else "½ ∫ (u − d)²")
    walls = {n: wall for n, wall in enumerate(case.get("boundary", [])) if "target" in wall}
    if walls:
        terms.append("½ ∫ w (u − d)² on walls")
    if "sensors" in case:
        terms.append("½ Σ wᵢ (u(xᵢ) − yᵢ)²")
    if has_energy_norm:
        terms.append("½ α ∫ |∇u|²")
    else:
        terms.append("½ α ∫ a f²" if "weight" in control else "½ α ∫ f²")
    if "sparsity" in control:
        terms.append("∫ β |f|")
    yield f"J = {' + '.join(terms)}"
    if "target" in case:
        yield f"d = {_field(case['target'])}"
    if "observe" in case:
        yield f"w = {_field(case['observe'])}{start.size_of('observe')}"
    for number, wall in walls.items():
        place = _place_of(wall, number) + start.size_of(f"boundary.{number}.target")
        weight = _field(wall.get("observe", 1.0))
        yield f"d = {_field(wall['target'])} and w = {weight} on the wall {place}"
    if "sensors" in case:
        yield f"yᵢ are the readings of {start.sensors:,} sensor(s)"
    if isinstance(alpha := case["alpha"], Mapping):
        yield f"α is found such that u misses the data by its noise, {alpha['noise']:g}"
    else:
        yield f"α = {alpha:g}"
    symbols = {"weight": "a", "sparsity": "β"}
    yield from (f"{s} = {_field(control[key])}" for key, s in symbols.items() if key in control)


def _scheme(case: Settings) -> Iterator[str]:
    yield f"the forms of `{os.path.basename(case['scheme'])}`, whose J has no stated error"
    if "target" in case:
        yield f"d = {_field(case['target'])}"
    yield f"α = {case['alpha']:g}"


def _equation(case: Settings) -> Iterator[str]:
    given = case.get("equation", {})
    left = "−∇·(κ∇u)" if "diffusion" in given else "−Δu"
    if "velocity" in given:
        left += " + b·∇u"
    if "reaction" in given:
        left += " + c u"
    right = [] if "boundary" in case.get("control", {}) else ["f"]
    if "source" in given:
        right.append("g")
    yield f"{left} = {' + '.join(right) or 0}"
    symbols = {"diffusion": "κ", "velocity": "b", "reaction": "c", "source": "g"}
    yield from (f"{symbols.get(key, key)} = {_field(value)}" for key, value in given.items())


def _boundary(case: Settings, start: Start) -> Iterator[str]:
    conditions = case.get("boundary", [])
    for number, given in enumerate(conditions):
        if "value" in given:
            condition = f"u = {_field(given['value'])}"
        elif "scheme" in case:
            condition = "left to the forms"
        else:
            transfer = f" + ({_field(given['transfer'])}) u" if "transfer" in given else ""
            condition = f"κ ∂ₙu{transfer} = {_field(given.get('flux', 0))}"
        yield f"{condition} {_place_of(given, number)}{start.size_of(f'boundary.{number}')}"
    if start.matches.get("elsewhere (u = 0)", [1])[0]:
        fixed = "u = 0, or the scheme's boundary_value," if "scheme" in case else "u = 0"
        yield f"{fixed} {'elsewhere' if conditions else 'everywhere'}{start.size_of('elsewhere')}"


def _control(case: Settings, start: Start) -> Iterator[str]:
    control = case.get("control", {})
    if "boundary" in control:
        place = f"{_region(control['boundary'])}{start.size_of('control.boundary')}"
        yield f"f is added to the {control.get('sets', 'flux')} {place}"
    elif "actuators" not in control:
        yield f"f acts {_region(control.get('where', 1.0))}{start.size_of('control.where')}"
    if "actuators" not in control:
        yield _between("f", control)
        return
    yield "f is the sum of each actuator's setting q times its profile"
    for name, given in control["actuators"].items():
        profile = f"{_field(given['profile'])}{start.size_of(f'actuator {name}')}"
        yield f"{name}: {_between('q', given)}, with the profile {profile}"


def _limits(case: Settings, start: Start) -> Iterator[str]:
    if state := case.get("state"):
        place = _region(state.get("where", 1.0)) + start.size_of("state.where")
        yield f"{_between('u', state)} {place}"


def _tolerances(case: Settings, is_judged_by_cost: bool, dim: int) -> Iterator[str]:
    adapt = case["adapt"]
    if "levels" in adapt:
        yield f"{adapt['levels']} mesh(es), with no tolerance on the mesh"
    elif is_judged_by_cost:
        of_control = adapt.get("rtol_control", DEFAULT_RTOL_CONTROL[dim])
        yield f"J to {100 * adapt['rtol_cost']:g}%, and the control to {100 * of_control:g}%"
    elif "rtol_cost" in adapt:
        yield f"J to {100 * adapt['rtol_cost']:g}%"
    for key, symbol in ("h", "η_h"), ("alpha", "η_α"):
        if f"tol_{key}" in adapt:
            yield f"{symbol} ≤ {adapt[f'tol_{key}']:g}"
        elif f"rtol_{key}" in adapt:
            yield f"{symbol} ≤ {adapt[f'rtol_{key}']:g} of the solution's norm"
    refined = {"adaptive": "refined adaptively", "uniform": "refined uniformly", "none": "kept"}
    yield f"the mesh is {refined[adapt['refine']]}, with the strategy `{adapt['strategy']}`"
    yield from (f"the {key} is `{adapt[key]}`" for key in KEYS[1:] if is_own(adapt.get(key)))


def in_words(case: Case, start: Start) -> str:
    """What `adareg check` prints of a case for people."""
    settings = (start.case or case).completed_for(start.dim).model_dump(exclude_none=True)
    domain = settings["domain"]
    unknowns = start.unknowns or case.size(start.cell_type, start.cells).unknowns
    parts = {
        "Minimise": _cost(settings, case.has_energy_norm, start),
        "Equation": _equation(settings),
        "Boundary": _boundary(settings, start),
        "Control": _control(settings, start),
        "Limits": _limits(settings, start),
        "Tolerances": _tolerances(settings, case.is_judged_by_cost, start.dim),
        "First mesh": [
            f"{domain.get('shape') or os.path.basename(domain['file'])}, with {start.vertices:,} "
            f"vertices and {start.cells:,} cells ({start.cell_type})",
            f"about {unknowns:,} unknowns at degree {case.degree}",
        ],
    }
    if case.scheme:
        parts = {
            "Scheme": _scheme(settings),
            **parts,
            "Minimise": [],
            "Equation": [],
            "Control": [],
        }
    fill = partial(textwrap.fill, width=100, subsequent_indent=" " * 16)
    return "\n".join(
        fill(line, initial_indent=f"  {'' if number else title:12}")
        for title, lines in parts.items()
        for number, line in enumerate(lines)
    )
