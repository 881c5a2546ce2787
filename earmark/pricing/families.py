"""What the families of models do differently, from their makers' documentation."""

import re
from typing import NamedTuple

HIDDEN_PROMPT_TOKENS = 2048


class Family(NamedTuple):
    # The most that the chat template adds to a request whose fields are all known to add nothing.
    template_tokens: int = 128
    image_tokens: int = 16_640  # Qwen-VL's 16,384 are the most among open models
    vocabulary: str | None = None  # the model's own, where tiktoken has it
    reasoning: bool = False
    cache_writes_on_request: bool = False
    wants_max_completion_tokens: bool = False
    unbounded: str | None = None


_SEARCHES = Family(unbounded="the model searches, or calls other models, on its own")
_GPT = Family(template_tokens=16, image_tokens=4096, vocabulary="o200k_base")
_GPT_REASONING = _GPT._replace(reasoning=True, wants_max_completion_tokens=True)

# The first match decides.
_FAMILIES = (
    (
        r"search-preview|search-api|deep-research|sonar|compound|:online|openrouter/|^auto$|multi-agent",
        _SEARCHES,
    ),
    (r"gpt-oss", Family(vocabulary="o200k_base", reasoning=True)),
    (r"gpt-4o-mini", _GPT._replace(image_tokens=48_169)),
    (r"gpt-4o|gpt-4\.[15]", _GPT),
    (r"gpt-4|gpt-3\.?5|text-embedding-(?:3|ada)", _GPT._replace(vocabulary="cl100k_base")),
    (r"(?:^|[/.])o\d|gpt-5(?:\.[123])?(?:-|$)", _GPT_REASONING),
    (r"gpt-5", _GPT_REASONING._replace(image_tokens=36_864)),
    (r"gpt-\d", _GPT_REASONING._replace(image_tokens=36_864, vocabulary=None)),
    (r"claude", Family(template_tokens=64, image_tokens=5120, cache_writes_on_request=True)),
    (r"gemini", Family(template_tokens=16, image_tokens=4608)),
    (r"nova", Family(cache_writes_on_request=True)),
    (r"grok", Family(template_tokens=HIDDEN_PROMPT_TOKENS)),
)


def family_of(provider: str | None, model: str) -> Family:
    name = model.lower()
    return next((family for pattern, family in _FAMILIES if re.search(pattern, name)), Family())
