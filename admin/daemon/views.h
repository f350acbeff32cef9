// The control socket's answers, laid out for people.
#pragma once

#include <nlohmann/json_fwd.hpp>

#include <string>

namespace mailmire::admin::daemon {

// "enforcing", "observing only", or "observing, but enforcing deny, logins".
std::string show_enforcement(const nlohmann::json& status);
std::string show_status(const nlohmann::json& status);
// Three lines, for the head of `top`.
std::string show_status_briefly(const nlohmann::json& status);
// A heading, then one line for each session.
std::string show_sessions(const nlohmann::json& sessions);
std::string show_report(const nlohmann::json& report);

}  // namespace mailmire::admin::daemon
