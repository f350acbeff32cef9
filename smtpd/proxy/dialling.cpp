#include "smtpd/proxy/dialling.h"

#include "policy/policy.h"
#include "smtpd/proxy/worker.h"
#include "smtpd/relayed_connections.h"

namespace mailmire::smtpd {

io::Task<backend::Introduction> introduce(Connection& connection, Relay relay) {
  constexpr base::Duration name_timeout = 5s;
  ClientState& client = connection.client();
  if (!client.relayed && Connection::snapshot().settings.has_listener(Relay::transparent)) {
    policy::Facts facts = client.facts;
    facts.transparent = false;  // the milter is asked at every stage
    client.relayed = RelayedConnections::of_process().add(connection.peer(), client.record.id,
                                                          relay, std::move(facts));
  }
  backend::Introduction introduction;
  introduction.route = wire::Route{connection.peer(), connection.destination()};
  introduction.tls = connection.stream().is_tls();
  introduction.helo_line = client.helo_line;
  if (connection.listener().backend.handover == Handover::xclient) {
    io::Answer<base::Resolver::Names> answer(connection);
    Connection::snapshot().policy->services().resolver.find_names(connection.peer().address,
                                                                  name_timeout, answer.callback());
    co_await answer.wait(3 * name_timeout);
    introduction.names = answer.value().value_or(base::Resolver::Names{});
  }
  co_return introduction;
}

const std::function<bool()>& evict_for_descriptor() {
  static const std::function<bool()> evict = [] {
    return Connection::worker().shared().table.evict_one();
  };
  return evict;
}

}  // namespace mailmire::smtpd
