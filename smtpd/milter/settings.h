#pragma once

namespace mailmire::smtpd::milter {

struct Settings {};

}  // namespace mailmire::smtpd::milter
