package relay_test

import (
	"context"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/pushrelay/pushrelay/outbox"
	"github.com/pushrelay/pushrelay/outbox/relay"
)

// The tests here have one lane's addresses, or one provider's hosts, fail apart from the others.

const toURL = `(device_token, platform, title) VALUES ($1, 'webhook', 'Hi')`

// noteClaims has the table claims list each transaction that claims rows.
const noteClaims = `CREATE TABLE claims (id xid8 PRIMARY KEY);
	CREATE FUNCTION note_claim() RETURNS trigger LANGUAGE plpgsql AS $$
		BEGIN INSERT INTO claims VALUES (pg_current_xact_id()) ON CONFLICT DO NOTHING; RETURN NULL; END $$;
	CREATE TRIGGER note_claim AFTER UPDATE ON push_outbox FOR EACH ROW WHEN (NEW.status = 'queued') EXECUTE FUNCTION note_claim()`

func (e *env) addWebhooks(retryFor time.Duration) *provider {
	hooks := newProvider()
	e.cfg.Apps.Routes["default"][outbox.ProviderWebhook] = relay.Route{Sender: hooks, RetryFor: retryFor}
	return hooks
}

// answerURLs gives the result for every URL that contains part, and accepts the others.
func (p *provider) answerURLs(part string, result outbox.Result) {
	p.script(func(_ context.Context, m outbox.Message) (outbox.Result, error) {
		if strings.Contains(m.DeviceToken, part) {
			return result, nil
		}
		return outbox.Result{}, nil
	})
}

// pushURLs adds copies rows for each of n URLs, whose number replaces %s in the pattern.
func (e *env) pushURLs(pattern string, n, copies int) {
	e.Helper()
	e.exec(`INSERT INTO push_outbox (device_token, platform, title)
		SELECT format($1, n), 'webhook', 'Hi' FROM generate_series(1, $3::integer), generate_series(1, $2::integer) n`, pattern, n, copies)
}

func TestNoRowFailsForAnotherAddresssAnswer(t *testing.T) {
	for name, c := range map[string]struct {
		holdMax, retryFor time.Duration
		copies            int
	}{
		"rows wait": {time.Hour, 0, 1}, "rows fail at once": {-1, 0, 3}, "many rows under retry_for": {time.Hour, time.Hour, 20},
	} {
		t.Run(name, func(t *testing.T) {
			e := setup(t)
			e.cfg.HoldMax, e.cfg.BackoffBase = c.holdMax, time.Minute
			hooks := e.addWebhooks(c.retryFor)
			hooks.answerURLs("/bad", unavailable)
			e.pushURLs("https://example.com/bad%s", 100, c.copies)
			e.start()
			e.awaitLog("lane held")
			e.expectEnd(e.insert(toURL, "https://example.com/sound"), "delivered 1")
			e.expect("0", `SELECT count(*) FROM push_outbox WHERE status = 'failed' AND attempt_log IS NULL`)
		})
	}
}

func TestOnlyTheAddressesThatAskedWait(t *testing.T) {
	e := setup(t)
	e.cfg.MaxAttempts = 1
	hooks := e.addWebhooks(0)
	hooks.answerURLs("/slow", outbox.Result{Fault: outbox.FaultMoment, Code: outbox.CodeRateLimited, Reason: "429", RetryAfter: 24 * time.Hour})
	e.pushURLs("https://example.com/slow%s", 5, 1)
	e.start()
	const waiting = `SELECT count(*) = $1 FROM push_outbox WHERE attempts = 0 AND next_attempt_at > now() + '23 hours' AND last_error LIKE '%429'`
	e.db.Await(t, waiting, 5)

	e.pushURLs("https://example.com/slow%s", 5, 10)
	e.expectEnd(e.insert(toURL, "https://example.com/other"), "delivered 1")
	e.db.Await(t, waiting, 55)
	e.expectSends(hooks, 6)
	if strings.Contains(e.log.String(), "lane held") {
		t.Error("the lane was held")
	}
}

func TestRowThatIsAlwaysAskedToWaitEnds(t *testing.T) {
	e := setup(t)
	e.apns.always(outbox.Result{Fault: outbox.FaultMoment, Code: outbox.CodeRateLimited, RetryAfter: 10 * time.Millisecond})
	id := e.push(1)
	e.start()
	e.apns.await(t, 5)
	e.exec(`UPDATE push_outbox SET failing_since = now() - interval '1 day'`)
	e.expectEnd(id, "failed 0 rate_limited")
}

func TestRetryForOutlastsTheAttemptsAndThenEnds(t *testing.T) {
	e := setup(t)
	hooks := e.addWebhooks(time.Hour)
	hooks.always(unavailable)
	id := e.insert(toURL, "https://example.com/")
	e.start()
	e.db.Await(t, `SELECT status = 'retrying' AND attempts > 3 FROM push_outbox`)

	e.exec(`UPDATE push_outbox SET failing_since = now() - interval '20 minutes'`)
	e.db.Await(t, `SELECT status = 'retrying' AND next_attempt_at BETWEEN now() + '9 minutes' AND now() + '11 minutes' FROM push_outbox`)
	e.exec(`UPDATE push_outbox SET failing_since = now() - interval '1 hour', send_at = now()`)
	e.awaitStatus(id, outbox.StatusFailed)
}

func TestOverdueLaneStillGivesANewRowItsRetryFor(t *testing.T) {
	e := setup(t)
	e.cfg.HoldMax = -1
	e.changeAPNs(func(r *relay.Route) { r.RetryFor = 2 * time.Second })
	e.apns.always(refusedKey)
	e.pushMany(300, "normal")
	e.start()
	e.awaitAllFinal()
	e.pushMany(20, "normal")
	e.awaitAllFinal()
	e.expect("failed true 320", `SELECT status, finished_at >= created_at + '2 s', count(*) FROM push_outbox GROUP BY 1, 2`)
}

func TestRowsExpireInBulkDuringAHold(t *testing.T) {
	e := setup(t)
	refusal := refusedKey
	refusal.RetryAfter = time.Hour
	e.apns.always(refusal)
	e.pushMany(5000, "normal")
	e.start()
	e.awaitLane("held")
	e.db.Await(t, `SELECT NOT EXISTS (SELECT FROM push_outbox WHERE status = 'queued')`)
	sends := len(e.apns.all())
	e.exec(`UPDATE push_outbox SET expires_at = now()`)
	e.awaitAllFinal()
	e.expect("failed expired 5000", `SELECT status, error_code, count(*) FROM push_outbox GROUP BY 1, 2`)
	e.expectSends(e.apns, sends)
}

func TestSlowHostsTakeBoundedMemoryAndNoOthersRoom(t *testing.T) {
	e := setup(t)
	hooks := e.addWebhooks(0)
	var held atomic.Int64
	release := make(chan struct{})
	defer close(release)
	hooks.script(func(_ context.Context, m outbox.Message) (outbox.Result, error) {
		if held.Add(int64(len(m.Body))); m.Body != "" {
			<-release
		}
		return outbox.Result{}, nil
	})
	e.exec(`INSERT INTO push_outbox (device_token, platform, body)
		SELECT format('https://h%s.example.com/', n % 40), 'webhook', repeat('x', 200000) FROM generate_series(1, 600) n`)
	e.start()
	hooks.await(t, 100)
	e.expectEnd(e.insert(toURL, "https://sound.example.com/"), "delivered 1")
	e.expectEnd(e.insert(`(device_token, platform, body) VALUES ('aa', 'ios', repeat('x', 200000))`), "delivered 1")
	if held.Load() > 42<<20 {
		t.Errorf("%d MB of content is in flight", held.Load()>>20)
	}
}

func TestUnsupportedPushIsSkipped(t *testing.T) {
	e := setup(t)
	e.apns.always(outbox.Result{Fault: outbox.FaultMessage, Code: outbox.CodeUnsupported, Unsent: true})
	e.start()
	e.expectEnd(e.push(1), "skipped 0 unsupported")
}

func TestALanesChangeRewritesOnlyItsOwnRow(t *testing.T) {
	e := setup(t)
	e.addWebhooks(0)
	e.pushURLs("https://h%s.example.com/", 50, 1)
	r := e.start()
	e.db.Await(t, `SELECT count(*) = 50 FROM push_lanes`)
	const versions = `SELECT array_agg(xmin::text ORDER BY host)::text FROM push_lane_states WHERE provider = 'webhook'`
	before := e.query(versions)
	e.apns.always(refusedKey)
	e.push(1)
	e.awaitLane("held")
	e.expect(before, versions)

	e.exec(`UPDATE push_lane_states SET reported_at = now() - interval '1 hour' WHERE provider = 'webhook'`)
	e.expect("51", `SELECT count(*) FROM push_lanes`)
	r.stop()
	e.expect("0", `SELECT count(*) FROM push_lanes`)
}

func TestRowsOfThousandsOfAppsShareTheirClaims(t *testing.T) {
	e := setup(t)
	e.exec(`INSERT INTO push_outbox (device_token, platform, title, app_id, send_at)
		SELECT lpad(to_hex(n), 64, '0'), 'ios', 'Hi', n, CASE WHEN n > 3000 THEN now() + '1 year' END FROM generate_series(1, 6000) n`)
	e.exec(noteClaims)
	e.start()
	e.db.Await(t, `SELECT count(*) = 3000 FROM push_outbox WHERE status = 'delivered'`)
	e.expect("true", `SELECT count(*) < 100 FROM claims`)

	// The scan has turned to its other way by now, which must keep the time of a row as well.
	e.expectEnd(e.insert(`(device_token, platform, title, send_at) VALUES ('aa', 'ios', 'Hi', now() + '300 ms')`), "delivered 1")
}

func TestRowsThatNeedNoRequestDoNotUseUpTheProbes(t *testing.T) {
	e := setup(t)
	e.register("ann", 1)
	e.apns.always(refusedKey)
	first := e.push(2)
	e.start()
	e.awaitLane("held")
	e.exec(`UPDATE push_outbox SET status = 'cancelled' WHERE id = $1`, first)
	e.exec(`SELECT push_unregister_user('ann'); ` + noteClaims)
	e.exec(`INSERT INTO push_outbox (device_token, platform, title) SELECT $1, 'ios', 'Hi' FROM generate_series(1, 2000)`, token(1))
	e.db.Await(t, `SELECT count(*) = 2000 FROM push_outbox WHERE status = 'skipped'`)
	e.expect("true", `SELECT count(*) < 50 FROM claims`)
}
