-- The parts of a response that earmark's readers look at. Nothing else leaves Envoy. A field counts only at
-- its own depth, so a tool call's arguments cannot pose as usage.
local NAME = {name = true} -- a number, a boolean, or a short id or label
local KIND = {name = true, tells_apart = true} -- the same, and two events that differ in it are both kept
local TEXT = {text = true} -- the model's words: only their length is kept
local USAGE = {name = true, object = {}}
USAGE.others, USAGE.items = USAGE, USAGE

local function object(fields, others)
  local spelt = {}
  for key, field in pairs(fields) do
    spelt[key], spelt[key:gsub("%u", function(char) return "_" .. char:lower() end)] = field, field
  end
  return {object = spelt, others = others}
end

local function list(fields) return {items = object(fields)} end

local CHOICES = list{
  index = KIND, finish_reason = NAME, usage = USAGE, text = TEXT,
  delta = object({role = {}, tool_calls = list{["function"] = object{arguments = TEXT}}}, TEXT),
}
local CANDIDATES = list{
  index = KIND, finishReason = NAME,
  content = object{parts = list{text = TEXT}},
  groundingMetadata = object{webSearchQueries = {items = TEXT}},
}
local DELTA = object{
  stop_reason = NAME, text = TEXT, thinking = TEXT, partial_json = TEXT,
  toolUse = object{input = TEXT}, reasoningContent = object{text = TEXT},
}
DELTA.text = true -- in the Responses API it is a string

local EVENT = object{
  type = KIND, object = NAME, id = NAME, model = NAME, status = NAME, stopReason = NAME, usage = USAGE,
  service_tier = NAME, duration = NAME, delta = DELTA, choices = CHOICES, x_groq = object{usage = USAGE},
  -- Responses
  output = list{type = NAME}, incomplete_details = object{reason = NAME},
  -- Gemini
  candidates = CANDIDATES, usageMetadata = USAGE, modelVersion = NAME, responseId = NAME,
  promptFeedback = object{blockReason = NAME},
  -- Bedrock
  performanceConfig = object{latency = NAME}, trace = object{promptRouter = object{invokedModelId = NAME}},
}
EVENT.object.serviceTier = object{type = NAME}
EVENT.object.response, EVENT.object.message = EVENT, EVENT
