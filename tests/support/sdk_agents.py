"""A tool loop on each SDK, as an agent's author would write it. It also runs in a container."""

import json
import os

import anthropic
import openai

FUNCTION = {"name": "double", "parameters": {"type": "object"}}


def chat(model, openai_url, anthropic_url, key, stream):
    create = openai.OpenAI(base_url=openai_url, api_key=key).chat.completions
    asked = {"model": model, "messages": [{"role": "user", "content": "Go."}]}
    asked["tools"] = [{"type": "function", "function": FUNCTION}]
    while True:
        if stream:
            with create.stream(**asked) as events:
                said = events.get_final_completion().choices[0].message
        else:
            said = create.create(**asked).choices[0].message
        if not said.tool_calls:
            return said.content
        own = {"index": True, "function": {"parsed_arguments"}}
        kept = said.model_dump(exclude_none=True, exclude={"tool_calls": {"__all__": own}})
        asked["messages"].append({"content": None, **kept})
        for call in said.tool_calls:
            result = {"tool_call_id": call.id, "content": double(call.function.arguments)}
            asked["messages"].append({"role": "tool", **result})


def responses(model, openai_url, anthropic_url, key, stream):
    create = openai.OpenAI(base_url=openai_url, api_key=key).responses.create
    asked = {"model": model, "store": False}
    asked["input"] = [{"type": "message", "role": "user", "content": "Go."}]
    asked["include"] = ["reasoning.encrypted_content"]
    asked["tools"] = [{"type": "function", "strict": False, **FUNCTION}]
    while True:
        if stream:
            events = list(create(**asked, stream=True))
            items = [event.item for event in events if event.type == "response.output_item.done"]
        else:
            items = create(**asked).output
        if not (calls := [item for item in items if item.type == "function_call"]):
            return items[-1].content[0].text
        asked["input"] += [item.to_dict() for item in items]
        for call in calls:
            result = {"call_id": call.call_id, "output": double(call.arguments)}
            asked["input"].append({"type": "function_call_output", **result})


def messages(model, openai_url, anthropic_url, key, stream):
    create = anthropic.Anthropic(base_url=anthropic_url, api_key=key).messages
    asked = {"model": model, "max_tokens": 99, "messages": [{"role": "user", "content": "Go."}]}
    asked["tools"] = [{"name": "double", "input_schema": FUNCTION["parameters"]}]
    while True:
        if stream:
            with create.stream(**asked) as events:
                blocks = events.get_final_message().content
        else:
            blocks = create.create(**asked).content
        if not (calls := [block for block in blocks if block.type == "tool_use"]):
            return blocks[-1].text
        results = [
            {"type": "tool_result", "tool_use_id": c.id, "content": double(json.dumps(c.input))}
            for c in calls
        ]
        said = [block.to_dict(exclude_none=True) for block in blocks]
        asked["messages"].append({"role": "assistant", "content": said})
        asked["messages"].append({"role": "user", "content": results})


def double(arguments):
    return str(2 * json.loads(arguments)["n"])


LOOPS = {"/chat/completions": chat, "/responses": responses, "/messages": messages}

if __name__ == "__main__":
    # The SDKs find their addresses and keys in the variables themselves.
    print(LOOPS[os.environ["BENCH_ROUTE"]](os.environ["BENCH_MODEL"], None, None, None, True))
