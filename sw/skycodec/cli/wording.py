"""The library's messages name keywords. On the command line they name the flags that stand for them."""

import re
from collections.abc import Collection

#: A name that is not part of a longer word, a path, a flag or a quotation.
_NAME = r"(?<![\w./\\'\"-])[a-z][a-z_]*(?![\w/\\'\"-]|\.\w)"
_LIST = rf"{_NAME}(?:(?:, | and | or ){_NAME})*"
#: Most keywords are ordinary words too, so they count only where a message speaks of options: as the subject of
#: a rule, or as something to give. "frame 3" is a place in the stream.
_SUBJECT = re.compile(
    rf"(?:^|(?<=: )|(?<=so ))(?!frame \d){_LIST}(?= (?:must|is for|needs|each|go together|[\d(]))"
)
_OBJECT = re.compile(
    rf"(?:(?<=give )|(?<=needs )|(?<=with )|(?<=leave )|(?<=has no )){_LIST}(?=$|[:;,]| out)"
)
_SETTING = re.compile(rf"({_NAME})=(?:\"([^\"]*)\"|([\w.]*\w)|\.\.\.)?")
_LIMIT = re.compile(r"Limits\((\w+)=\.\.\.\)")


def flag(keyword: str) -> str:
    return "--" + keyword.replace("_", "-")


def keywords_in(help_text: str) -> set[str]:
    """The keywords whose flags a command's help lists."""
    return {name.replace("-", "_") for name in re.findall(r"^  --([\w-]+)", help_text, re.MULTILINE)}


def with_flags(message: str, keywords: Collection[str]) -> str:
    """`keywords` are those for which the command has flags."""

    def name(found: re.Match[str]) -> str:
        return flag(found[0]) if found[0] in keywords else found[0]

    def setting(found: re.Match[str]) -> str:
        keyword, value = found[1], found[2] or found[3]
        if keyword not in keywords:
            return found[0]
        if value == "False":
            return flag(f"no_{keyword}")
        return flag(keyword) if value in (None, "True") else f"{flag(keyword)} {value}"

    message = _SETTING.sub(setting, _LIMIT.sub(lambda found: flag(f"max_{found[1]}"), message))
    message = re.sub(r"(--[\w-]+ \S+) or \1(?!\S)", r"\1", message)  # The message had both spellings.
    for phrase in (_SUBJECT, _OBJECT):
        message = phrase.sub(lambda found: re.sub(_NAME, name, found[0]), message)
    return re.sub(_NAME, lambda found: name(found) if "_" in found[0] else found[0], message)
