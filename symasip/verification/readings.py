"""What else an author may have meant. A verdict that another fair reading would overturn is `undecided`."""

import itertools
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import sympy as sp

from symasip.language import queries
from symasip.language.builder import Builder
from symasip.language.parsing.claims import parse_conditions
from symasip.language.printing import plain
from symasip.models.whole import formulas_of, whole_parameters
from symasip.runtime.errors import InputError, NotApplicableError, SymasipError, UndefinedError
from symasip.verification import undefined
from symasip.verification.diagnosis import AT_EQUAL_RATES
from symasip.verification.nearby import Nearby
from symasip.verification.ranges import tacit
from symasip.verification.ranges.stated import stated_floors
from symasip.verification.rounding import moved_decimals
from symasip.verification.stating import Case, Claim, OutsideError
from symasip.verification.verdicts import Verdict

Judge = Callable[[Claim], Verdict]
COUNTING_LETTERS = "ijklmn"
_SIGN = r"(?:[=<>≤≥]|\\(?:in|notin|[lg]t|[lgn]eq?(?:slant)?)(?![A-Za-z]))"
_BOUNDED = re.compile(
    rf"^[(\s]*(?:\\forall\s*)?(?:\d+\s*{_SIGN}\s*)?([a-z])(?:\s*,\s*[a-z])*\s*{_SIGN}"
)  # the n of 1 < n
_TAGGED = re.compile(rf"\\tag\*?\s*\{{([^{{}}]*{_SIGN}[^{{}}]*)\}}")
_WORD = re.compile(r"(?<![\\A-Za-z])[A-Za-z]{2}")
_LEADING_WORDS = re.compile(r"^(?:(?!not\b|unless\b|except\b)[A-Za-z]{2,},?\s+)+")
_SAYS_NOTHING = (OutsideError, InputError, UndefinedError, NotApplicableError)


def failure(verdict: Verdict, claim: Claim, case: Case, nearby: Nearby, judge: Judge) -> Verdict:
    """Return the verdict on a claim that is false as it was read. The first doubt that is found decides."""
    if guesses := claim.guesses(verdict.link or 1):
        return _undecided(verdict, "but the reading is a guess:", *guesses)
    if names := _undefined(verdict, case):
        return _undecided(verdict, "but", undefined.advice(names, case.setting.scope))
    if nearby.is_printed and (excused := _as_rounded(verdict, claim, judge)):
        return excused
    if (granted := _with_tacit_conditions(verdict, claim, case, judge)).verdict != "fails":
        return granted
    if words := nearby.words_on([name for name in verdict.counterexample or () if name in case.symbols]):
        return _undecided(verdict, f"but the text beside it says '{words}', which is not read")
    judge = _granting(judge, case)
    return (
        _at_whole_values(verdict, claim, case, judge)
        or _in_range_of_text(verdict, claim, case, nearby, judge)
        or verdict
    )


# Each function that tries another reading returns `undecided` if that may save the claim, and else None.


def _as_rounded(failed: Verdict, claim: Claim, judge: Judge) -> Verdict | None:
    """Try the decimals of a printed claim as rounded ones."""
    if rounded := claim.with_rounding():
        with suppress(*_SAYS_NOTHING):
            if judge(rounded).verdict == "holds":
                return _undecided(failed, r"but the decimal is right once it is rounded. For that, write \approx")
    if _is_within_rounding(failed, claim, judge):
        return _undecided(failed, "but by no more than the rounding of its decimals may explain")
    return None


def _at_whole_values(failed: Verdict, claim: Claim, case: Case, judge: Judge) -> Verdict | None:
    """Try the letters that customarily count as whole numbers."""
    counts = _taken_as_real(failed, claim, case)
    whole = [rf"{name} \in \mathbb{{N}}_0" for name in counts]
    if counts and _under(claim, whole, judge) in ("holds", "undecided"):
        advice = f"If whole values are meant, add: for {', '.join(whole)}"
        return _undecided(failed, f"but {counts[0]} is read as a real number.", advice)
    return None


def _in_range_of_text(failed: Verdict, claim: Claim, case: Case, nearby: Nearby, judge: Judge) -> Verdict | None:
    """Try the ranges that the claim's tags and the text beside it may give it, the plainest first."""
    tags = [_without_remark(tag.replace("$", "").strip(), case) for tag in _TAGGED.findall(claim.text)]
    tags = [tag for tag in tags if not _BOUNDED.match(tag) or _is_about_the_claim(tag, case)]
    if unread := _with_unread_range(failed, case, nearby, tags):
        return unread
    groups = [tuple(text for text in group if _is_condition(text, case)) for group in (*nearby.formulas, tags)]
    return (
        _under_own_sentence(failed, claim, groups, judge)
        or _under_earlier_sentences(failed, claim, case, nearby, judge)
        or _with_fair_chances(failed, claim, case, nearby, judge)
        or _in_hinted_ranges(failed, claim, case, nearby, sum(groups, ()), judge)
    )


def _with_unread_range(failed: Verdict, case: Case, nearby: Nearby, tags: list[str]) -> Verdict | None:
    """Look for a tag or a formula that seems to be a range, and cannot be read as one."""
    for tag in tags:
        if _WORD.search(tag) or not _events(tag, case):
            return _undecided(failed, f"but '{tag}' is not read as a condition; if it is one, put it after the claim")
    for text in itertools.chain(*nearby.formulas):
        if _is_unread_range(text, failed, case):
            return _undecided(failed, f"but '{text}' in the text beside it is not read; if it is a range, mark it")
    return None


def _under_own_sentence(failed: Verdict, claim: Claim, groups: list[tuple[str, ...]], judge: Judge) -> Verdict | None:
    """Try the conditions before the display, after it and in its tags: by group, all together, and one by one."""
    together = sum(groups, ())
    singles = [(text,) for text in together]
    for conditions in dict.fromkeys([*groups, together, *singles]):
        if conditions and _under(claim, conditions, judge) in ("holds", "undecided"):
            stated = ", ".join(conditions)
            advice = f"If that is its range, mark it with: check for {stated}"
            return _undecided(failed, f"but the text beside it says {stated}.", advice)
    return None


def _under_earlier_sentences(failed: Verdict, claim: Claim, case: Case, nearby: Nearby, judge: Judge) -> Verdict | None:
    """Try a special case of the parameters that the text has set up before."""
    special = tuple(text for text in nearby.earlier if _is_condition(text, case) and _is_on_parameters(text, case))
    singles = [(text,) for text in special]
    for conditions in dict.fromkeys([*singles, special]):
        if conditions and _under(claim, conditions, judge) == "holds":
            stated = ", ".join(conditions)
            advice = f"If that still applies, mark it with: check for {stated}"
            return _undecided(failed, f"but the text beside it has said {stated}.", advice)
    return None


def _with_fair_chances(failed: Verdict, claim: Claim, case: Case, nearby: Nearby, judge: Judge) -> Verdict | None:
    """Try 1/2 for a chance, if the text calls something symmetric or fair."""
    if not (word := nearby.word_for_fair()):
        return None
    for name in _chances(failed, case):
        if _under(claim, [f"{name} = 1/2"], judge) == "holds":
            return _undecided(failed, f"but the text beside it says '{word}', and it does hold for {name} = 1/2")
    return None


def _in_hinted_ranges(
    failed: Verdict, claim: Claim, case: Case, nearby: Nearby, read: Sequence[str], judge: Judge
) -> Verdict | None:
    """Try the ranges that the text may give in words, to names that the conditions `read` from it do not bound."""
    for name, condition in dict.fromkeys(_hinted_ranges(failed, claim, case, nearby, read)):
        if _under(claim, [condition], judge) in ("holds", "undecided"):
            advice = f"If so, mark its range, as in: check for {condition}"
            return _undecided(failed, f"but the text beside it may restrict {name} in a way that is not read.", advice)
    return None


def _is_within_rounding(failed: Verdict, claim: Claim, judge: Judge) -> bool:
    """Tell whether either side of a false equation can be the larger at its counterexample, as its decimals move."""
    link = (failed.link or 1) - 1
    if claim.relations[link] != "=":
        return False
    point = [_led(f"{name} = {plain(value)}") for name, value in (failed.counterexample or {}).items()]
    outcomes = set()
    for sides in moved_decimals(claim.chain.args[link : link + 2]):
        with suppress(*_SAYS_NOTHING):
            there = Claim(claim.setting, claim.text, " ".join([claim.given, *point]))
            outcomes.add(judge(there.comparing(sides, "<")).verdict)
    return outcomes >= {"holds", "fails"}


def _with_tacit_conditions(failed: Verdict, claim: Claim, case: Case, judge: Judge) -> Verdict:
    """Return a failure, unless it needs values that go against what is usually taken for granted."""
    conditions = tacit.conditions_against(case, failed.counterexample or {})
    if not conditions or _under(claim, conditions, judge) not in ("holds", "undecided"):
        return failed
    stated = ", ".join(conditions)
    advice = "If the claim takes that for granted, give it as a condition."
    return _undecided(failed, f"but no counterexample was found with {stated}.", advice)


def _granting(judge: Judge, case: Case) -> Judge:
    """Return a judge that allows for tacit conditions. A display may need these as well as the range in its text."""

    def judged(claim: Claim) -> Verdict:
        verdict = judge(claim)
        return _with_tacit_conditions(verdict, claim, case, judge) if verdict.verdict == "fails" else verdict

    return judged


def _chances(failed: Verdict, case: Case) -> list[str]:
    """Return the parameters of a counterexample whose complement, as 1 - p is, occurs in the model."""
    formulas = sp.Tuple(*formulas_of(case.setting.model))
    parameters = [own for own in case.setting.model.parameters if own.name in (failed.counterexample or ())]
    return [own.name for own in parameters if formulas.has(1 - own)]


def _under(claim: Claim, conditions: Sequence[str], judge: Judge) -> str | None:
    """Return the verdict under these further conditions, if the claim says anything there."""
    with suppress(*_SAYS_NOTHING):
        narrower = Claim(claim.setting, claim.text, " ".join([claim.given, *map(_led, conditions)]))
        return judge(narrower).verdict
    return None


def _hinted_ranges(
    failed: Verdict, claim: Claim, case: Case, nearby: Nearby, read: Sequence[str]
) -> Iterator[tuple[str, str]]:
    """Yield each name of the counterexample that no condition bounds, with each range that the text may give it."""
    bounded = {str(symbol) for text in read for event in _events(text, case) for symbol in event.free_symbols}
    bounded |= {name for name in case.symbols if any(node.mentions(name) for node in claim.conditions)}
    numbers = {name for name, value in claim.setting.values.items() if value.is_Integer and value > 1}
    sizes = whole_parameters(claim.setting.model) | numbers
    for name, value in (failed.counterexample or {}).items():
        if name in case.symbols and name not in bounded and value.is_Rational:
            yield from ((name, own) for own in nearby.ranges(name, value, name in case.whole, sizes))


def with_equal_rates(failed: Verdict, nearby: Nearby) -> Verdict:
    """Return a diagnosed failure, unless the claim holds at equal rates and the text may be about these."""
    for reason in failed.diagnosis:
        if AT_EQUAL_RATES in reason and (word := nearby.word_for_equal()):
            return _undecided(failed, f"but the text beside it says '{word}', and {reason}")
    return failed


def success(verdict: Verdict, claim: Claim, judge: Judge) -> Verdict:
    """Return the verdict on a claim that is true on its range, where the first of its cases that applies is taken."""
    for outlying in claim.in_outlying_cases():
        with suppress(*_SAYS_NOTHING):
            if (beyond := judge(outlying)).verdict == "fails":
                return beyond
            verdict = verdict.citing(beyond)
            if beyond.verdict == "undecided":
                verdict = replace(verdict, notes=(*verdict.notes, f"one of the cases is not judged: {beyond.reason}"))
    if other := claim.with_last_cases_first():
        with suppress(*_SAYS_NOTHING):
            if (reverse := judge(other)).verdict == "fails":
                reason = f"two of the cases apply{_place(reverse)}, and only the first is right there"
                return Verdict("undecided", statement=verdict.statement, reason=reason).citing(verdict, reverse)
    return verdict


def _undefined(failed: Verdict, case: Case) -> list[str]:
    """Return the undefined names that were hidden when they got the values of a counterexample."""
    if case.statement is None:
        return []
    scope = case.setting.scope
    solved = {str(symbol) for own in case.stated if isinstance(own, sp.Eq) for symbol in own.free_symbols}
    names = set(undefined.in_the_way(case.statement, (failed.link or 1) - 1, scope)) & {*(failed.counterexample or ())}
    names = {name for name in names - solved - case.statement.quantified if name not in case.whole}
    return sorted({*names, *undefined.undefined_sizes(case.statement, scope, stated_floors(case.stated))} - solved)


def _taken_as_real(failed: Verdict, claim: Claim, case: Case) -> list[str]:
    """Return the letters that customarily count, if one of them is a fraction in the counterexample."""
    point = failed.counterexample or {}
    letters = sorted({*COUNTING_LETTERS} & point.keys() & (case.symbols.keys() - case.whole.keys()))
    letters = [name for name in letters if not (case.setting.scope.is_parameter(name) or claim.has_real_range(name))]
    return letters if any(not point[name].is_integer for name in letters) else []


def _without_remark(tag: str, case: Case) -> str:
    """Return the formula of a tag such as "since rho < 1". Words before one on a count may narrow it, as "odd" does."""
    tag = re.sub(r"^\(([^()]*)\)[,.]?$", r"\1", tag)
    formula = _LEADING_WORDS.sub("", tag).strip(" ,.:")
    names = {str(symbol) for event in _events(formula, case) for symbol in event.free_symbols}
    return tag if names & case.whole.keys() else formula


def _is_about_the_claim(text: str, case: Case) -> bool:
    """Tell whether a range bounds a name of the claim or the model, and not just the index of one of its sums."""
    names = {*case.symbols, *case.setting.values, *(definition.key for definition in case.setting.scope.definitions)}
    return not names.isdisjoint(re.findall("[A-Za-z]+", text))


def _led(condition: str) -> str:
    return rf"\text{{ for }} {condition}"


def _events(text: str, case: Case) -> list[sp.Basic]:
    """Return the relations in `text`, and none if it cannot be read."""
    scope = case.setting.scope
    with suppress(SymasipError):
        nodes = parse_conditions(_led(text), scope.vocabulary())
        return [Builder(scope).event(node) for node in nodes if node.kind in ("relation", "in")]
    return []


def _is_condition(text: str, case: Case) -> bool:
    """Tell whether `text` is a condition on the names of the claim and the model."""
    events = sp.Tuple(*_events(text, case))
    names = {str(symbol) for symbol in events.free_symbols}
    if case.setting.scope.sites is not None:
        names -= {"n"} - case.symbols.keys()  # the number of sites
    return bool(names) and names <= case.symbols.keys() and not events.has(queries.Query, queries.RandomVariable)


def _is_on_parameters(text: str, case: Case) -> bool:
    return all(case.setting.scope.is_parameter(str(s)) for s in sp.Tuple(*_events(text, case)).free_symbols)


def _is_unread_range(text: str, failed: Verdict, case: Case) -> bool:
    """Tell whether `text` looks like a bound on an argument of the counterexample, and is no condition as read."""
    arguments = {name for name in failed.counterexample or () if not case.setting.scope.is_parameter(name)}
    return bool(arguments & {*_BOUNDED.findall(text)}) and not _is_condition(text, case)


def _place(failed: Verdict) -> str:
    point = ", ".join(f"{name} = {plain(value)}" for name, value in (failed.counterexample or {}).items())
    return f" at {point}" if point else ""


def _undecided(failed: Verdict, objection: str, *lines: str) -> Verdict:
    reason = f"as read, this is false{_place(failed)}, {objection}"
    return Verdict("undecided", statement=failed.statement, reason="\n".join([reason, *lines])).citing(failed)
