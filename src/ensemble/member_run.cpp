#include "ensemble/member_run.hpp"

#include "platform/unwinding.hpp"

namespace stiffrk {

MemberRun::MemberRun(Config config, const Members& members, Index parameters, Report& report, int degree)
    : config_(std::move(config)),
      members_(members),
      parameters_(parameters),
      first_step_(config_.first_step),
      report_(report),
      run_(
          config_, report,
          degree == 0 ? Run::Factory() : [&](const Problem& problem, const Settings& settings) {
              auto relay = std::make_unique<Relay>(problem, settings, degree);
              relay_ = relay.get();
              return relay;
          }) {}

template <class Body>
stiffrk_status MemberRun::guarded(const Body& body) {
    try {
        return body();
    } catch (const std::bad_alloc&) {
        return report_.fail(STIFFRK_OUT_OF_MEMORY, "memory ran out");
    } catch (...) {
        if (thread_is_ending()) throw;
        return report_.fail(STIFFRK_STOPPED, "after t = %.16g, a callback threw an exception", run_.t());
    }
}

void MemberRun::take_stop_times(std::span<const double> times) {
    config_.stop_times.clear();
    config_.stop_numbers.clear();
    for (Index j = 0; j < std::ssize(times) && !std::isnan(times[j]); ++j) {
        if (j > 0 && times[j] == times[j - 1]) continue;
        config_.stop_times.push_back(times[j]);
        config_.stop_numbers.push_back(j);
    }
    if (members_.direction() > 0) return;
    std::ranges::reverse(config_.stop_times);
    std::ranges::reverse(config_.stop_numbers);
}

stiffrk_status MemberRun::start(Index member, bool passes_parameters) {
    double* const parameters = const_cast<double*>(members_.parameters) + member * parameters_;
    if (passes_parameters) config_.user = parameters;
    std::span<double>& varied = config_.sensitivities.parameters;
    varied = {parameters + (parameters_ - std::ssize(varied)), varied.size()};
    const double h = members_.first_step(member);
    config_.first_step = h > 0 ? h : first_step_;
    outputs_ = members_.outputs(member);
    return guarded([&] {
        const OwnValues& stops = members_.own[STIFFRK_OWN_STOP_TIMES];
        const OwnValues& initial = members_.own[STIFFRK_OWN_SENSITIVITIES];
        if (stops.exist) take_stop_times(stops.of(member));
        if (initial.exist)
            config_.sensitivities.initial.assign(initial.of(member).begin(), initial.of(member).end());
        if (stops.exist || members_.own[STIFFRK_OWN_START].exist || members_.own[STIFFRK_OWN_END].exist)
            note_doubts(config_, members_.start(member), members_.end(member), report_);
        return run_.start(members_.start(member), members_.end(member), members_.y + member * config_.n);
    });
}

stiffrk_status MemberRun::advance(int64_t& steps) {
    const Index size = members_.sensitivities != nullptr ? run_.sensitivities()->size() : 0;
    const Index done = run_.count(STIFFRK_COUNT_OUTPUTS), at = outputs_.place + done;
    return run_.advance({outputs_.times.subspan(done), members_.values + at * config_.n, nullptr,
                         size > 0 ? members_.sensitivities + at * size : nullptr},
                        steps);
}

stiffrk_status MemberRun::step() {
    return guarded([&] {
        int64_t steps = 1;
        const stiffrk_status status = advance(steps);
        return status == STIFFRK_OK && steps > 0 ? run_.step(1) : status;
    });
}

stiffrk_status MemberRun::prepare_step() {
    return guarded([&] {
        // A relay replaces y before the run hears of its step, so outputs at the start come now.
        int64_t steps = 0;
        const stiffrk_status status = run_.last_step().dense.degree == 0 ? advance(steps) : STIFFRK_OK;
        return status == STIFFRK_OK ? run_.prepare_step() : status;
    });
}

}  // namespace stiffrk
