"""The special tokens that a server may leave in a reply, and what each of them means."""

import functools
import re
from enum import Enum, auto


class Kind(Enum):
    END = auto()
    """Of the text or of the model's turn."""
    OWN_TURN = auto()
    """A header of the model's turn, or of the turn whose role follows it."""
    OTHER_TURN = auto()
    FILLER = auto()
    PADDING = auto()
    """Like a filler, but only at an end of the reply: elsewhere it may be code, or mean more."""
    CALL = auto()
    """A part of a tool call, which stays for the reader of calls."""


# A token between bars stands for all that have the same letters: <|endoftext|> for <|end_of_text|>,
# and <|User|> for DeepSeek's, whose bars are full-width.
_TOKENS = {
    Kind.END: """
        <|endoftext|> <|endofturn|> <|end_of_sentence|> <|END_OF_TURN_TOKEN|> <|im_end|> <|end|>
        <|eot_id|> <|eom_id|> <|eot|> <|eom|> <|eos|> <|return|> <|flush|> <|role_end|> <|turn_end|>
        <|assistant_end|> <|endofassistant|> <|endofresponse|> <|end_of_msg|> <|message_sep|>
        <|ernie:im_end|> <|hy_eos|> <|hy_eos:opensource|> <｜hy_place▁holder▁no▁2｜> <|plamo:tag|>
        <|content_model_end_sampling|> <|file_sep|> <|file_separator|> <|endofmask|>
        </s> <eos> <EOS_TOKEN> <end_of_turn> <turn|> <end_of_utterance> <seed:eos> </longcat_s>
        <eoa> <EOT> <_end> <SPECIAL_12> <file_sep> [e~[ [unused10] [|endofturn|]
    """,
    Kind.OWN_TURN: """
        <|im_start|> <|start_header_id|> <|header_start|> <|start_of_role|> <|start|> <|begin|>
        <|START_OF_TURN_TOKEN|> <|CHATBOT_TOKEN|> <|assistant|> <|assistant_start|> <|im_assistant|>
        <|begin_assistant|> <|hy_Assistant|> <start_of_turn> <|turn> <seed:bos> <longcat_assistant>
        [|assistant|]
    """,
    Kind.OTHER_TURN: """
        <|user|> <|system|> <|observation|> <|USER_TOKEN|> <|SYSTEM_TOKEN|> <|user_start|>
        <|im_user|> <|im_system|> <|begin_user|> <|hy_User|> <|message_user|> <longcat_user>
        [|user|] [|system|] [INST]
    """,
    Kind.FILLER: """
        <|begin_of_text|> <|startoftext|> <|begin_of_sentence|> <|pad|> <|padding|> <|fim_pad|>
        <|finetune_right_pad_id|> <|content|> <|im:content|> <|message_model|> <|end_message|>
        <|END_RESPONSE|> <|END_TEXT|> <|end_of_solution|> <|begin_of_box|> <|end_of_box|>
        <|close|>response<|sep|> <|close|>message<|sep|> <seed:pad> <BOS_TOKEN>
    """,
    Kind.PADDING: "<s> <bos> <unk> <pad> <PAD> [PAD] [EOS] [EOT]",
}
KINDS = {token: kind for kind, tokens in _TOKENS.items() for token in tokens.split()}
KINDS["[END FINAL RESPONSE]"] = Kind.FILLER

BETWEEN_BARS = re.compile(r"<[|｜](?! )[^<>|｜\n]{1,48}+(?<! )[|｜]>")
_OF_A_CALL = re.compile(
    r'tool|call|func|python|action|invoke|plugin|dsml|args|"|\|(?:open|close|sep)\|', re.IGNORECASE
)
_ROLE = re.compile(
    r"(?:(assistant|model)|(user|system|developer|tool|ipython))?"
    r"(?:<\|(?:end_header_id|header_end|end_of_role|im_sep|im_middle)\|>)?\n{0,2}"
)


def _letters(token: str) -> str:
    return "".join(filter(str.isalnum, token)).lower()


_BY_LETTERS = {_letters(t): kind for t, kind in KINDS.items() if BETWEEN_BARS.fullmatch(t)}


@functools.lru_cache(maxsize=1024)
def kind_of(token: str) -> Kind:
    """That of a text which is known to be a special token. One that no table has is padding."""
    if kind := KINDS.get(token) or _BY_LETTERS.get(_letters(token)):
        return kind
    return Kind.CALL if _OF_A_CALL.search(token) else Kind.PADDING


def header_at(reply: str, position: int) -> tuple[Kind, int]:
    """Whose turn the token that ends at `position` opens, and where its header ends."""
    role = _ROLE.match(reply, position)
    assert role
    return Kind.OTHER_TURN if role[2] else Kind.OWN_TURN, role.end()
