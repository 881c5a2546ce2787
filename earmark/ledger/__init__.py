"""The accounts and holds, in Redis or Valkey, changed only by Lua."""
