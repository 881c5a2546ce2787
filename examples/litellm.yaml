# LiteLLM's config, with earmark turned on. From a folder that has an earmark.yaml (`earmark init` writes one):
#
#   litellm --config litellm.yaml --num_workers 2

model_list:
  - model_name: gpt-4o
    litellm_params: {model: openai/gpt-4o, api_key: os.environ/OPENAI_API_KEY}
  - model_name: claude-sonnet-4-5
    litellm_params: {model: anthropic/claude-sonnet-4-5, api_key: os.environ/ANTHROPIC_API_KEY}

litellm_settings:
  callbacks: ["earmark.plugin.callback"]

general_settings:
  master_key: os.environ/LITELLM_MASTER_KEY
