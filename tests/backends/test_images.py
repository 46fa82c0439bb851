"""Text to image, and retrieval by CLIP, on tiny random models."""

import io
import json
import random
import shutil
import subprocess
from base64 import b64decode
from pathlib import Path

import pytest
from playwright.sync_api import expect

from bench import run_task
from tests.conftest import require
from tests.support.command import write_jsonl

PROMPTS = [
    {"id": "a/fox", "prompt": "a red fox", "category": "animals"},
    {"id": "a:fox", "prompt": "two foxes " * 40, "category": "animals"},
    {"id": "../boat", "prompt": "a blue boat", "category": "things"},
]
SMALL = {"height": 32, "width": 48, "num_inference_steps": 2, "guidance_scale": 3.0}


def general_t2i(file, **options):
    args = {"dataset_id": file, "extra_params": options}
    return {"datasets": "general_t2i", "dataset_args": {"general_t2i": args}}


def own_cosine(folder, image, text):
    import transformers

    model = transformers.CLIPModel.from_pretrained(folder)
    processor = transformers.CLIPProcessor.from_pretrained(folder)
    inputs = processor(text=[text], images=[image], return_tensors="pt", truncation=True)
    return (model(**inputs).logits_per_image / model.logit_scale.exp()).item()


@pytest.mark.slow
def test_images_are_drawn_kept_scored_and_never_drawn_again(bench, tiny_clip, page, monkeypatch):
    require("diffusers", "image")
    import diffusers
    import torch
    from PIL import Image

    from tests.support.tiny_images import save_pipeline

    monkeypatch.chdir(bench.folder)
    save_pipeline(Path("pipeline"))
    write_jsonl(Path("prompts.jsonl"), PROMPTS)
    config = general_t2i("prompts.jsonl", scorer=str(tiny_clip))
    config |= {"model": "pipeline", "model_task": "image_generation", "generation_config": SMALL}
    run_task(config)
    result = run_task({"use_cache": "latest", "repeats": 2})
    assert [row.subset for row in result.results] == ["animals", "things", "overall"]
    attempts = bench.attempts()
    assert len({file.read_bytes() for file in result.run_dir.glob("images/*.png")}) == 6

    pipeline = diffusers.StableDiffusionPipeline.from_pretrained("pipeline")
    for attempt in attempts:
        prompt, seeded = attempt["prompt"][0]["content"], torch.manual_seed(attempt["seed"])
        [own] = pipeline(prompt, generator=seeded, **SMALL).images
        kept = Image.open(result.run_dir / attempt["reply"])
        assert (kept.size, kept.tobytes()) == ((48, 32), own.tobytes())
        cosine = own_cosine(tiny_clip, own, prompt)
        assert attempt["scores"] == {"CLIPScore": pytest.approx(cosine, abs=1e-5)}

    with next(Path("pipeline", "vae").glob("*.safetensors")).open("ab") as weights:
        weights.write(b"trained on")
    assert "unlike replies" in bench("run", "--use-cache", "latest", "--repeats", 3, code=2).stderr

    shutil.rmtree("pipeline")
    Path("prompts.jsonl").unlink()
    moved = Path(shutil.move(result.run_dir, "moved"))
    lower = "general_t2i.extra_params.threshold=-1"
    again = bench("run", "--use-cache", moved, "--rerun-review", "--dataset-args", lower, "--json")
    assert again.metric("CLIPScore") == pytest.approx(result.reports["general_t2i"].score)
    assert again.overall["outcomes"]["correct"] == 6

    page.goto(Path(shutil.copy(moved / "reports" / "report.html", ".")).absolute().as_uri())
    page.locator(".problems .cell").first.click()
    expect(page.locator("dialog img")).to_have_js_property("naturalWidth", 48)


def test_a_vision_judge_scores_existing_images(bench, serve, local_extra):
    from PIL import Image

    (bench.folder / "data").mkdir()
    for colour in ("red", "blue"):
        Image.new("RGB", (600, 500), colour).save(bench.folder / "data" / f"{colour}.bmp")
    rows = [{"prompt": "red all over", "image_path": f"{name}.bmp"} for name in ("red", "blue")]
    write_jsonl(bench.folder / "data" / "images.jsonl", rows)

    def look(call):
        image, *texts = call.prompt
        seen = Image.open(io.BytesIO(b64decode(image["image_url"]["url"].partition(",")[2])))
        assert seen.size == (600, 500)
        assert "red all over" in texts[0]["text"]
        if len(texts) == 1:
            return "Hard to say."  # The image must come again with the reminder.
        return "A" if seen.getpixel((0, 0)) == (255, 0, 0) else "B"

    judge = f"model_id=eyes,api_url={serve(look).url}"
    data = "general_t2i.dataset_id=data/images.jsonl"
    done = bench(
        "run", "general_t2i", "--dataset-args", data, "--judge-model-args", judge, "--json"
    )
    assert done.json["notes"] == [
        "No model was called: the images are those that the dataset names."
    ]
    red, blue = bench.attempts()
    assert (red["outcome"], blue["outcome"]) == ("correct", "wrong")

    shutil.rmtree(bench.folder / "data")
    run_dir = bench.folder / done.json["run_dir"]
    shutil.copy(run_dir / red["reply"], run_dir / blue["reply"])
    bench("run", "--use-cache", "latest", "--rerun-review", code=1)
    assert [attempt["outcome"] for attempt in bench.attempts()] == ["correct", "error"]


OWN_RECALLS = """
import json, sys, torch, transformers
from PIL import Image
from clip_benchmark.metrics.zeroshot_retrieval import evaluate
clip = transformers.CLIPModel.from_pretrained(sys.argv[1])
processor = transformers.CLIPProcessor.from_pretrained(sys.argv[1])
clip.encode_image = lambda pixels: clip.get_image_features(pixels).pooler_output
clip.encode_text = lambda inputs: clip.get_text_features(**inputs).pooler_output
rows = [json.loads(line) for line in open("image_queries.jsonl")]
images = processor(images=[Image.open(row["image_path"]) for row in rows], return_tensors="pt")
batches = [(images.pixel_values, [row["query"] for row in rows])]
tokenize = lambda texts: processor(text=texts, padding=True, return_tensors="pt")
print(json.dumps(evaluate(clip, batches, tokenize, "cpu", False, [1, 5, 10])))
"""


@pytest.mark.heavy
def test_clip_retrieval_equals_the_clip_benchmark(bench, hand_over, tiny_clip, python_of):
    from tests.support.tiny_images import save_noise

    python, draw = python_of("RAG"), random.Random(0)
    rows = [
        {
            "image_path": save_noise(bench.folder / f"{n}.png", n).name,
            "query": ["".join(draw.choices("abcdefgh ", k=12)) + "z" for _ in range(1 + n % 3)],
        }
        for n in range(20)
    ]
    write_jsonl(bench.folder / "image_queries.jsonl", rows)
    asked = {"models": [{"model_name": str(tiny_clip)}], "data_dir": ".", "batch_size": 7}
    done = hand_over("RAGEval", {"tool": "clip_benchmark", "eval": asked}, "--json")
    ours = {
        f"{row['benchmark']}_{name}": metric["value"]
        for row in done.json["results"]
        for name, metric in row["metrics"].items()
    }
    own = subprocess.check_output([python, "-c", OWN_RECALLS, tiny_clip], cwd=bench.folder)
    assert ours == pytest.approx(json.loads(own))
    assert [row["problems"] for row in done.json["results"]] == [39, 20]
