"""A few plain sentences on what matters, and by how much."""

from collections.abc import Sequence
from itertools import permutations

from streambma.report import wording
from streambma.report.data.ranges import Ranges, Step, doubling_within, range_to_compare, step_of
from streambma.report.data.reading import Record, correlated_pairs, ranked_terms, slopes_of, z_score
from streambma.report.html.markup import Html, join, listed, name, tag

_SURE = 0.95
_LIKELY = 0.5
_EFFECTS = 4
_LEVELS = 3
_TWINS = 0.8  # a correlation at which two columns can stand in for each other


def findings(record: Record, ranges: Ranges) -> Html:
    terms = ranked_terms(record)
    caveats = [_twins(record)]
    caveats.append(
        join(
            "These are associations, not causes: changing a predictor need not change the answers."
        )
    )
    return tag(
        "section",
        tag("h2", "What matters"),
        tag("p.lead", _inclusion(record, terms)),
        _best_model(record, terms, ranges) if record["models"] else "",
        tag("p.caption", caveats),
        id="findings",
    )


def _inclusion(record: Record, terms: Sequence[str]) -> Html:
    pips = record["pips"]
    sure = [term for term in terms if pips[term] >= _SURE]
    likely = [term for term in terms if _LIKELY <= pips[term] < _SURE]
    rest = [term for term in terms if pips[term] < _LIKELY]

    def with_pip(term: str) -> Html:
        return join(name(term), f" ({wording.pip(pips[term])})")

    if not sure and not likely:
        return join(
            "No term is more likely in the model than out of it so far. The highest inclusion "
            "probability is that of ",
            with_pip(rest[0]),
            ".",
        )
    sentences = []
    if sure:
        verb = "belongs" if len(sure) == 1 else "belong"
        claim = f" almost surely {verb} in the model (inclusion probability {_SURE} or more). "
        sentences.append(join(listed(map(name, sure)), claim))
    if likely:
        claim = f" {'is' if len(likely) == 1 else 'are'} more likely in than out. "
        sentences.append(join(listed(map(with_pip, likely)), claim))
    if rest:
        others = "term is" if len(rest) == 1 else f"{len(rest)} terms are"
        sentences.append(join(f"The other {others} more likely out."))
    return join(sentences)


def _best_model(record: Record, terms: Sequence[str], ranges: Ranges) -> Html:
    model = record["models"][0]
    weight = f"The best model has {wording.share(model['probability'])} of the probability"
    if not model["terms"]:
        return tag("p", f"{weight}, and holds no term: it gives every answer the same chance.")
    doubt = ", so others may well be right" if model["probability"] < _LIKELY else ""
    # Within an interaction, a coefficient is the slope only where the partner is zero.
    partners = {
        term: product
        for pair in permutations(model["terms"], 2)
        if (product := ":".join(pair)) in model["terms"]
        for term in (*pair, product)
    }
    effects = []
    for term in [term for term in terms if term in model["terms"]][:_EFFECTS]:
        if term not in partners:
            effects.append(_effect(term, slopes_of(term, model), ranges))
        elif (effect := _joint(partners[term])) not in effects:
            effects.append(effect)
    intro = (
        f"{weight}{doubt}. Within it, with its other terms held fixed, and with "
        f"{wording.level(record['level'])} intervals in brackets:"
    )
    return join(tag("p", intro), tag("ul", [tag("li", effect) for effect in effects]))


def _joint(product: str) -> Html:
    return join(
        "The two terms of ",
        name(product),
        " interact: how the odds move with one depends on the other.",
    )


def _effect(term: str, betas: Sequence[Record], ranges: Ranges) -> Html:
    if len(betas) == 1 and betas[0]["name"] == term:
        return _slope(betas[0], ranges)
    clearest = sorted(betas, key=z_score, reverse=True)[:_LEVELS]
    levels = [
        join(_times(beta, Step()), " at ", name(beta["name"][len(term) + 1 : -1]))
        for beta in betas
        if beta in clearest
    ]
    if not levels:
        return join("The odds differ between the levels of ", name(term), ".")
    more = len(betas) - len(levels)
    return join(
        "Against the reference level of ",
        name(term),
        ", the odds of a right answer are ",
        listed(levels),
        f". Its coefficients cover {wording.counted(more, 'more level')}." if more else ".",
    )


def _slope(beta: Record, ranges: Ranges) -> Html:
    column = name(beta["name"])
    if beta["doubling"] is None:
        return join("The direction of ", column, " is unclear: its interval holds zero.")
    if doubling := doubling_within(beta, ranges):
        # A negative rise that doubles the odds is a positive one that halves them.
        lower, median, upper = sorted(map(abs, doubling.values()))
        rise, ends = wording.interval({"median": median, "lower": lower, "upper": upper})
        return join(
            ("A rise of ", tag("b", rise), f" ({ends}) in ", column, " goes with "),
            tag("b", "double" if beta["median"] > 0 else "half"),
            " the odds of a right answer.",
        )
    if known := range_to_compare(beta, ranges):
        low, high = known.ends()
        return join(
            ("Where ", column, f" is {high} rather than {low}, the odds of a right answer are "),
            _times(beta, Step(known.span)),
            " as high.",
        )
    step = step_of(beta, ranges)
    return join(
        f"The odds of a right answer {'rise' if beta['median'] > 0 else 'fall'} with ",
        (column, ", at a rate of ", _times(beta, step), f" {step.words or 'per unit'}."),
    )


def _times(beta: Record, step: Step) -> Html:
    ratio, ends = wording.interval(step.odds_ratio(beta), ratio=True)
    return join(tag("b", ratio), f" ({ends}) times")


def _twins(record: Record) -> Html:
    held = {beta["name"] for model in record["models"][:1] for beta in model["coefficients"]}
    for first, second, value in correlated_pairs(record):
        if abs(value) >= _TWINS and {first, second} & held:
            return join(
                listed([name(first), name(second)]),
                f" move together (correlation {wording.signed(value)}). Such terms can stand in "
                "for each other, and the sign of one can turn when the other is held fixed. ",
            )
    return join()
