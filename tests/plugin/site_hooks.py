"""What an operator's own code does inside the proxy. The tests copy this file beside LiteLLM's config."""

import json
import weakref

import httpx
import openai
from fastapi import HTTPException
from litellm.integrations.custom_logger import CustomLogger
from litellm.proxy._types import LitellmUserRoles, UserAPIKeyAuth

from earmark.plugin.proxy_request import REQUEST

COUNTED = weakref.WeakSet()


async def authenticate(request, api_key):
    """Keys without a database: the test says what LiteLLM would have found."""
    fields = json.loads(request.headers.get("x-test-key", "{}"))
    return UserAPIKeyAuth(api_key=api_key, user_role=LitellmUserRoles.PROXY_ADMIN, **fields)


class Unseen(httpx.AsyncClient):
    """Sends as a transport would that earmark does not know."""

    async def send(self, request, **options):
        return await httpx.AsyncClient.send.__wrapped__(self, request, **options)


class Hooks(CustomLogger):
    async def async_pre_call_deployment_hook(self, kwargs, call_type):
        if kwargs["model"] == "azure/test-tiny":
            access = {"api_key": "none", "api_version": kwargs["api_version"]}
            client = openai.AsyncAzureOpenAI(
                azure_endpoint=kwargs["api_base"], http_client=Unseen(), **access
            )
            return kwargs | {"client": client}
        return None

    async def async_post_call_success_hook(self, data, user_api_key_dict, response):
        if "reject the answer" in str(data.get("messages")):
            raise HTTPException(400, "A guardrail rejected the answer.")
        if "count the requests in memory" in str(data.get("messages")):
            COUNTED.add(REQUEST.get())
            response.choices[0].message.content = str(len(COUNTED))


hooks = Hooks()
