"""How many parts a text is sent in (3GPP TS 23.038 and 23.040)."""

_GSM_BASIC = frozenset(
    "@£$¥èéùìòÇ\nØø\rÅåΔ_ΦΓΛΩΠΨΣΘΞÆæßÉ !\"#¤%&'()*+,-./0123456789:;<=>?"
    "¡ABCDEFGHIJKLMNOPQRSTUVWXYZÄÖÑÜ§¿abcdefghijklmnopqrstuvwxyzäöñüà"
)
_GSM_EXTENSION = frozenset("\f^{}\\[~]|€")
_GSM = _GSM_BASIC | _GSM_EXTENSION


def count_parts(text: str) -> int:
    if _GSM.issuperset(text):
        length, alone, in_a_part = len(text) + sum(letter in _GSM_EXTENSION for letter in text), 160, 153
    else:
        length, alone, in_a_part = len(text.encode("utf-16-le")) // 2, 70, 67
    return 1 if length <= alone else -(-length // in_a_part)
