// One subject's trust statement: each voucher's latest word on it.
//
// Notes merge to the same statement in any order, and one that was superseded never comes back.
// That is why they can travel by any road.
#pragma once

#include <map>
#include <vector>

#include "policy/trust/note.h"
#include "policy/trust/settings.h"

namespace mailmire::policy::trust {

enum class State { confirmed, pending, mismatch, revoked, lapsed, unreachable };
std::string_view name(State state);

struct Entry {
  Note stance;                // a certificate or a revocation
  std::optional<Note> check;  // a countersignature or a mismatch

  bool vouches() const { return stance.kind == Kind::certificate; }
};

// When a voucher was last heard from.
struct Presence {
  base::Time heard;
  // Its certificates up to this time lapsed while it was away.
  base::Time void_until;

  // Rounded down by a thousandth of `lapse` at most, so that stored levels seldom change.
  base::Time lapses(base::Duration lapse) const;
  void hear(base::Time signed_at, base::Time now, base::Duration lapse);
};

struct Statement {
  // Checks the form and the digest, and no signature. Throws Refused.
  static Statement parse(std::string_view text);
  std::string text() const;
  // Throws Refused.
  void check_signatures() const;

  // Whether a note is later than its key's last. Of two at one time, a revocation is the later. A
  // check is news only from a key that has taken a stance.
  bool is_news(const Note& note) const;
  // Takes the note if it is news.
  bool merge(const Note& note);

  // The XOR of the certificates' hashes. Anyone can find another set with the same one, so it only
  // shows quickly that honest parties agree.
  std::string digest() const;
  State state_of(const Entry& entry, const Presence& presence, base::Time now,
                 const Settings& settings) const;
  // As far as the statement itself shows.
  Presence presence_of(const Entry& entry) const;

  std::string subject;
  std::map<std::string, Entry> entries;  // by key
  // Feeds' seals and accounts' claims, which show a reader that a voucher is still about.
  std::vector<Note> signs_of_life;
};

}  // namespace mailmire::policy::trust
