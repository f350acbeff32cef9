#include "policy/filters/chain.h"

#include <algorithm>
#include <atomic>
#include <utility>

#include "base/log.h"
#include "base/metrics.h"
#include "policy/filters/external.h"

namespace mailmire::policy::filters {
namespace {

std::vector<std::string> filter_labels() {
  const std::vector<std::string_view> names = filter_names();
  return {names.begin(), names.end()};
}

const base::metrics::Counter filter_results{
    "mailmire_filter_results_total",
    "Questions that each filter has passed, refused, or failed to judge.",
    {{"filter", filter_labels()}, {"result", {"pass", "refuse", "fail"}}}};

const base::metrics::Histogram filter_seconds{
    "mailmire_filter_seconds",
    "Time that each filter takes, after the store read that all of them share.",
    {0.00001, 0.0001, 0.001, 0.01, 0.1, 1},
    {{"filter", filter_labels()}}};

void log_filter_failure(const Link& link, std::string_view reason) {
  static base::log::Throttle throttle;
  if (!throttle.allow()) return;
  base::log::warning("filter_failed", {{"filter", link.name}, {"reason", reason}});
}

Verdict failure_by_throw(const Link& link, const std::exception& error) {
  log_filter_failure(link, error.what());
  return {.failure = "an internal error"};
}

class Supervised final : public Check {
 public:
  explicit Supervised(Link link) : link_(std::move(link)) {
    for (const char* result : {"pass", "refuse", "fail"}) {
      filter_results.add({link_.name, result}, 0);  // an external filter's series start here
    }
  }

  Evaluate prepare(const Query& query, store::Batch& batch) const override {
    Evaluate evaluate;
    try {
      evaluate = link_.filter->prepare(query, batch);
    } catch (const std::exception& error) {
      evaluate = [failed = failure_by_throw(link_, error)](Query&, const store::Results&,
                                                           const Decide& decide) {
        decide(Verdict(failed));
      };
    }
    if (!evaluate) return {};
    return [this, evaluate = std::move(evaluate)](Query& asking, const store::Results& results,
                                                  const Decide& decide) {
      run(evaluate, asking, results, decide);
    };
  }

  void learn(const Event& event, base::Time now) const override {
    try {
      link_.filter->learn(event, now);
    } catch (const std::exception& error) {
      log_filter_failure(link_, error.what());
    }
  }

 private:
  void run(const Evaluate& evaluate, Query& query, const store::Results& results,
           const Decide& decide) const {
    const auto started = std::chrono::steady_clock::now();
    const auto decided = std::make_shared<std::atomic<bool>>(false);
    const Decide finish = [this, started, decided, decide](Verdict&& verdict) {
      *decided = true;
      filter_seconds.observe({link_.name},
                             base::to_seconds(std::chrono::steady_clock::now() - started));
      settle(verdict);
      decide(std::move(verdict));
    };
    try {
      evaluate(query, results, finish);
    } catch (const std::exception& error) {
      if (*decided) throw;  // it came from whatever ran after this filter
      finish(failure_by_throw(link_, error));
    }
  }

  void settle(Verdict& verdict) const {
    const bool refused = verdict.action == Action::refuse;
    const char* result = refused ? "refuse" : "pass";
    filter_results.add({link_.name, verdict.failure != nullptr ? "fail" : result});
    if (verdict.failure != nullptr) {
      log_filter_failure(link_, verdict.failure);
      if (!refused && link_.on_failure == Switches::OnFailure::defer) {
        verdict = Verdict::refuse(link_.name, "451 4.3.0 A filter is not working, try again later");
      }
    }
    if (refused && std::string_view(verdict.rule) == "none") verdict.rule = link_.name;
  }

  Link link_;
};

}  // namespace

std::unique_ptr<const Check> supervise(Link link) {
  return std::make_unique<Supervised>(std::move(link));
}

std::vector<std::string_view> filter_names() {
#define MAILMIRE_NAME_FILTER(name) #name,
  return {MAILMIRE_FILTERS(MAILMIRE_NAME_FILTER)};
#undef MAILMIRE_NAME_FILTER
}

std::vector<std::string_view> filter_names(const Settings& settings) {
  std::vector<std::string_view> names = filter_names();
  for (const ExternalSettings& external : settings.external) names.emplace_back(external.name);
  return names;
}

std::vector<Link> make_links(const Settings& settings, store::Store& store) {
  std::vector<Link> links;
  const auto add = [&](const char* name, auto make) {
    const auto set = settings.switches.find(name);
    const Switches switches = set == settings.switches.end() ? Switches{} : set->second;
    if (switches.enabled) links.push_back({name, make(settings, store), switches.on_failure});
  };
#define MAILMIRE_ADD_FILTER(name) add(#name, make_##name);
  MAILMIRE_FILTERS(MAILMIRE_ADD_FILTER)
#undef MAILMIRE_ADD_FILTER
  for (const ExternalSettings& external : settings.external) {
    add(lasting_name(external.name),
        [&external](const Settings&, store::Store&) { return make_external(external); });
  }

  const auto place = [&order = settings.order](const Link& link) {
    return std::find(order.begin(), order.end(), link.name);
  };
  std::stable_sort(links.begin(), links.end(),
                   [&](const Link& a, const Link& b) { return place(a) < place(b); });
  return links;
}

}  // namespace mailmire::policy::filters
