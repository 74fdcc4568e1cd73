"""What an explanation says besides the fold's own working: repeats, and a replay that disagrees."""

from accounts.outcomes import PLN, Outcome

_MOST_REPEATS_TOLD = 5
_SENTENCES = {
    "differs": (
        "The event {id} cannot be explained, because replaying it does not give the stored outcome.",
        "Zdarzenia {id} nie można objaśnić, bo jego odtworzenie nie daje zapisanego wyniku.",
    ),
    "both": (
        "Stored: {stored}. Replayed: {replayed}.",
        "Zapisano: {stored}. Odtworzono: {replayed}.",
    ),
    "engine": (
        "It was charged by version {old} of the rules, and this is version {new}. The stored outcome stands.",
        "Naliczono je według wersji {old} reguł, a to jest wersja {new}. Obowiązuje zapisany wynik.",
    ),
    "altered": (
        "The rules are the same, so stored data may have been altered. Run `grosz audit`.",
        "Reguły są te same, więc zapisane dane mogły zostać zmienione. Uruchom `grosz audit`.",
    ),
    "entry": (
        "Stored entry {seq}: {amount}, {source} → {target} ({clause}).",
        "Zapis nr {seq}: {amount}, {source} → {target} ({clause}).",
    ),
    "earlier": (
        "Take care: the earlier event {id} does not replay as stored, so the balances above may not be those "
        "of the time. Run `grosz audit`.",
        "Uwaga: wcześniejsze zdarzenie {id} nie odtwarza się tak, jak je zapisano, więc powyższe salda mogą się "
        "różnić od ówczesnych. Uruchom `grosz audit`.",
    ),
    "repeats": (
        "Repeats of this id: {count}. They changed nothing and cost nothing.",
        "Powtórzenia tego identyfikatora: {count}. Niczego nie zmieniły i nic nie kosztowały.",
    ),
    "namesake": (
        "This id also came at offset {offset} of the log, dated {at}: {verdict}.",
        "Ten identyfikator jest w dzienniku także na pozycji {offset}, z datą {at}: {verdict}.",
    ),
}


def on_another_result(language: str, stored: Outcome, replayed: Outcome) -> list[str]:
    sentences = [_say(language, "differs", id=stored.id)]
    if _verdict(language, stored) != _verdict(language, replayed):
        sentences.append(
            _say(language, "both", stored=_verdict(language, stored), replayed=_verdict(language, replayed))
        )
    cause = "altered" if stored.engine == replayed.engine else "engine"
    sentences.append(_say(language, cause, old=stored.engine, new=replayed.engine))
    for e in stored.entries:
        amount = _money(language, str(e.amount)) if e.unit == PLN else f"{e.amount} {e.unit}"
        sentences.append(
            _say(language, "entry", seq=e.seq, amount=amount, source=e.source, target=e.target, clause=e.clause)
        )
    return sentences


def on_an_earlier_difference(language: str, event_id: str) -> str:
    return _say(language, "earlier", id=event_id)


def on_repeats(language: str, repeats: list[Outcome]) -> list[str]:
    others = [outcome for outcome in repeats if outcome.status != "duplicate"]
    sentences = [_say(language, "repeats", count=len(repeats) - len(others))] if len(repeats) > len(others) else []
    return sentences + [
        _say(language, "namesake", offset=o.offset, at=o.at[:16].replace("T", " "), verdict=_verdict(language, o))
        for o in others[-_MOST_REPEATS_TOLD:]
    ]


def _verdict(language: str, outcome: Outcome) -> str:
    status = f"{outcome.status} ({outcome.reason})" if outcome.reason else outcome.status
    return f"{status}, {_money(language, outcome.charged)}"


def _money(language: str, amount: str) -> str:
    return f"{amount.replace('.', ',') if language == 'pl' else amount} zł"


def _say(language: str, key: str, **values: object) -> str:
    return _SENTENCES[key][language == "pl"].format_map(values)
