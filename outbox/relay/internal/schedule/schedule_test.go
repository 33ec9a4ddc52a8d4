package schedule

import (
	"fmt"
	"testing"
	"time"

	"github.com/pushrelay/pushrelay/outbox"
	"github.com/pushrelay/pushrelay/outbox/relay/internal/lane"
	"github.com/pushrelay/pushrelay/outbox/relay/internal/push"
)

const apns = "apns///default"

var (
	unavailable = outbox.Result{Fault: outbox.FaultMoment, Code: outbox.CodeProviderUnavailable}
	unreachable = outbox.Result{Fault: outbox.FaultLane, Code: outbox.CodeProviderUnavailable, Unsent: true}
	busy        = outbox.Result{Fault: outbox.FaultMoment, Code: outbox.CodeRateLimited, Unsent: true}
	comeBack    = outbox.Result{Fault: outbox.FaultMoment, Code: outbox.CodeRateLimited, RetryAfter: 3 * time.Second}
)

func host(n int) string { return fmt.Sprintf("webhook//h%d/default", n) }

func TestAnyWeatherEndsWithEachRowSentOnceAndNothingHeldOn(t *testing.T) {
	for seed := range uint64(40) {
		s := newSimulation(seed, lane.Config{})
		cfg := lane.Config{MaxInFlight: 1 + s.random.IntN(300), RetryFor: time.Duration(s.random.IntN(2)) * time.Hour,
			RateLimit: float64(s.random.IntN(2) * 200), Ramp: time.Duration(s.random.IntN(2)) * 10 * time.Second}
		s = newSimulation(seed, cfg)
		weather := map[string]outbox.Result{}
		s.answer = func(r *row) (outbox.Result, time.Duration) {
			latency := time.Duration(1+s.random.IntN(200)) * time.Millisecond
			if s.random.IntN(10) == 0 {
				return outbox.Result{}, latency
			}
			return weather[r.to.Host], latency
		}
		for range 60 {
			column := []string{apns, "apns///other", "fcm///default", host(1), host(2), host(3)}[s.random.IntN(6)]
			switch s.random.IntN(8) {
			case 0, 1:
				weather[push.ParseDestination(column).Host] = []outbox.Result{{}, unavailable, unreachable, busy, comeBack}[s.random.IntN(5)]
			case 2:
				s.Reroute(s.route)
				for q, rows := range s.queues {
					s.Add(q, len(rows), s.now)
				}
			default:
				s.add(column, push.Priority(s.random.IntN(3)), 1+s.random.IntN(80), []int{100, 200_000}[s.random.IntN(8)/7])
			}
			s.run(time.Duration(s.random.IntN(500)) * time.Millisecond)
		}
		clear(weather)
		s.run(time.Hour)

		for _, r := range s.rows {
			if r.accepted != 1 {
				t.Fatalf("seed %d: a row of %v was accepted %d times", seed, r.queue, r.accepted)
			}
		}
		for key, peak := range s.peakInFlight {
			// A hold's probes do not wait for the sends from before it.
			if peak > cfg.MaxInFlight+min(20, cfg.MaxInFlight) {
				t.Errorf("seed %d: %v had %d sends in flight, over %d", seed, key, peak, cfg.MaxInFlight)
			}
		}
		for _, p := range s.providers {
			if p.used != 0 || p.rounds != 0 || p.ready.len() != 0 {
				t.Errorf("seed %d: %s is left with %d bytes, %d rounds and %d lanes", seed, p.name, p.used, p.rounds, p.ready.len())
			}
		}
		if lanes := len(s.lanes); len(s.Scheduler.queues) != 0 || len(s.Forget(s.now.Add(time.Hour))) != lanes {
			t.Errorf("seed %d: %d queues and %d lanes are left", seed, len(s.Scheduler.queues), len(s.lanes))
		}
	}
}

func TestHangingHostsTakeNoOthersRoom(t *testing.T) {
	drain := func(hosts int) (push1, hook time.Duration) {
		s := newSimulation(1, lane.Config{})
		s.answer = func(r *row) (outbox.Result, time.Duration) {
			if r.to.Host != "" && r.to.Host != "sound" {
				return unavailable, 20 * time.Second
			}
			return outbox.Result{}, 30 * time.Millisecond
		}
		for n := range hosts {
			s.add(host(n), push.Normal, 100, 200)
		}
		s.run(time.Second)
		pushes, hooks := s.add(apns, push.Normal, 20_000, 200), s.add("webhook//sound/default", push.Normal, 20, 200)
		s.run(10 * time.Second)
		return slowest(pushes), slowest(hooks)
	}
	alone, _ := drain(0)
	if beside, hook := drain(400); beside > alone*5/4 || hook > time.Second {
		t.Errorf("APNs took %s alone and %s beside the hosts, and a sound host %s", alone, beside, hook)
	}
}

func TestBudgetCountsBytes(t *testing.T) {
	for _, hosts := range []int{1, 40, 4000} {
		s := newSimulation(1, lane.Config{})
		s.answer = func(*row) (outbox.Result, time.Duration) { return outbox.Result{}, 2 * time.Second }
		for n := range hosts {
			s.add(host(n), push.Normal, 4000/hosts, 200_000)
		}
		s.run(time.Hour)
		if peak := s.peakContent["webhook"]; peak > budgetLimit/contentCopies || slowest(s.rows) > 2*time.Minute {
			t.Errorf("%d hosts had %d MB in flight, and took %s", hosts, peak>>20, slowest(s.rows))
		}
	}
}

func TestThousandsOfAppsCostFewRoundsAndDelayNoUrgentPush(t *testing.T) {
	one := newSimulation(1, lane.Config{})
	one.add(apns, push.Normal, 20_000, 200)
	one.run(time.Minute)

	many := newSimulation(1, lane.Config{})
	for n := range 20_000 {
		many.add(fmt.Sprint("apns///", n), push.Normal, 1, 200)
	}
	many.run(50 * time.Millisecond)
	urgent := many.add("apns///late", push.High, 1, 200)
	many.run(time.Minute)
	if slowest(many.rows) > 2*slowest(one.rows) || many.turns > 45_000 || slowest(urgent) > 100*time.Millisecond {
		t.Errorf("one app took %s; many took %s in %d turns, and the urgent push %s",
			slowest(one.rows), slowest(many.rows), many.turns, slowest(urgent))
	}
}

func TestOutageGetsFewRequestsCostsNoAttemptsAndEndsWithinFiveSeconds(t *testing.T) {
	for name, result := range map[string]outbox.Result{"5xx": unavailable, "unreachable": unreachable} {
		s := newSimulation(1, lane.Config{RetryFor: time.Hour})
		s.answer = func(*row) (outbox.Result, time.Duration) { return result, 30 * time.Millisecond }
		s.add(apns, push.Normal, 1000, 200)
		s.run(10 * time.Minute)
		if s.sends > 100+600/4 {
			t.Errorf("%s: %d requests in ten minutes", name, s.sends)
		}

		result = outbox.Result{}
		fresh := s.add(apns, push.High, 1, 200)
		s.run(time.Minute)
		spent := 0
		for _, r := range s.rows {
			spent += r.attempts
		}
		// The four failures before the hold are given back by the dispatcher.
		if slowest(fresh) > 5*time.Second || slowest(s.rows) > 11*time.Minute || spent > 4 {
			t.Errorf("%s: a fresh row took %s, the last %s, and %d attempts were spent", name, slowest(fresh), slowest(s.rows), spent)
		}
	}
}

func TestFailingAddressGetsFewRequests(t *testing.T) {
	s := newSimulation(1, lane.Config{RetryFor: time.Hour})
	recovers := s.now.Add(10 * time.Second)
	s.answer = func(*row) (outbox.Result, time.Duration) {
		if s.now.Before(recovers) {
			return unavailable, 30 * time.Millisecond
		}
		return outbox.Result{}, 30 * time.Millisecond
	}
	for _, r := range s.add(host(1), push.Normal, 50, 200) {
		r.address = push.ID{1}
	}
	s.run(time.Minute)
	if failures := s.sends - 50; failures > 50+10 || slowest(s.rows) > 16*time.Second {
		t.Errorf("%d requests failed, and the rows took %s", failures, slowest(s.rows))
	}
}

func TestRateLimitHoldsAndAppsShareIt(t *testing.T) {
	s := newSimulation(1, lane.Config{RateLimit: 100})
	s.add(apns, push.High, 10_000, 200)
	s.run(time.Second)
	small := s.add("apns///small", push.Low, 10, 200)
	s.run(9 * time.Second)
	if s.sends < 900 || s.sends > 1011 || slowest(small) > time.Second {
		t.Errorf("%d sends in ten seconds, and the small app took %s", s.sends, slowest(small))
	}
}
