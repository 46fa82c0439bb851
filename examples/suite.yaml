models:
  - {model: checkpoint-100, tags: {step: 100}}
  - {model: checkpoint-200, tags: {step: 200}}
prices: {input: 3, output: 15}
generation_config: {temperature: 0, max_tokens: 1024}

datasets: [humaneval, gsm8k, mmlu]
dataset_args:
  humaneval: {repeats: 5, weight: 2, generation_config: {temperature: 0.8}}
  mmlu: {generation_config: {max_tokens: 16}}
