// A running process, as the control socket and the console show it. A peer's text in these is
// already printable. They may wait for the workers, so they are not for an event loop.
#pragma once

#include <nlohmann/json_fwd.hpp>

#include <string>

#include "store/history/query.h"

namespace mailmire::admin::daemon {

class Core;

// {"version", "door", "pid", "uptime_seconds", "mode", "observe", "enforce": [KIND], "ready",
//  "draining", "listen": [ADDRESS], "open_file_limit",
//  "connections": {"open", "limit", "total", "refused"},
//  "sessions": {"waiting", "relaying", "slowed", "trapped"},
//  "verdicts": {"pass", "slow", "refuse", "trap"}, "messages", "trapped_seconds",
//  "backends": [{"address", "up", "problem"}], "store": {"kind", "available", "problem"},
//  "certificate": null or {"file", "expires"}}
nlohmann::json describe_status(const Core& core);

// The longest held first, then the oldest. An empty `state` means all.
// {"total": N, "sessions": [{"id", "client", "name", "state", "stage", "helo", "sender", "verdict",
//                            "rule", "enforced", "age_seconds", "held_seconds"}]}
nlohmann::json describe_sessions(const Core& core, const std::string& state, size_t limit,
                                 const store::history::Query& query = {});

// Why it cannot take mail now. Empty if it can.
std::string why_not_ready(const Core& core);

// For the one thread that serves the metrics, before each scrape.
void update_backend_metrics(const Core& core);

}  // namespace mailmire::admin::daemon
