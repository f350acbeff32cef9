// QR codes, through libqrencode.
#pragma once

#include <string>
#include <vector>

namespace mailmire::admin::access {

// Rows of '1' for dark and '0' for light, with the light margin that scanners need.
std::vector<std::string> qr_rows(const std::string& text);

// In half blocks, with colours that make it dark on light whatever the terminal's theme.
std::string qr_for_terminal(const std::string& text);

}  // namespace mailmire::admin::access
