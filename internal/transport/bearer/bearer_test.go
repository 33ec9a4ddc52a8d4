package bearer_test

import (
	"context"
	"errors"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/pushrelay/pushrelay/internal/transport/bearer"
)

// issuer numbers its tokens, and takes a second of the bubble's clock for each.
type issuer struct {
	*bearer.Source
	fetches atomic.Int64
	failing atomic.Bool
}

func newIssuer() *issuer {
	i := &issuer{}
	i.Source = bearer.New(func(context.Context) (bearer.Grant, error) {
		n := i.fetches.Add(1)
		<-time.After(time.Second)
		if i.failing.Load() {
			return bearer.Grant{}, errors.New("down")
		}
		return bearer.Grant{Header: strconv.FormatInt(n, 10), RenewAfter: 40 * time.Minute, Lifetime: 50 * time.Minute}, nil
	})
	return i
}

func (i *issuer) want(t *testing.T, header string) *bearer.Token {
	t.Helper()
	token, err := i.Get(t.Context())
	if err != nil || token.Header != header {
		t.Errorf("got %+v, %v, want token %s", token, err, header)
	}
	return token
}

func TestRenewsInTheBackground(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		i := newIssuer()
		i.want(t, "1")
		<-time.After(39 * time.Minute)
		i.want(t, "1")
		<-time.After(2 * time.Minute)
		i.want(t, "1")
		<-time.After(2 * time.Second)
		i.want(t, "2")
		<-time.After(51 * time.Minute)
		i.want(t, "3")
	})
}

func TestAFailedRenewalKeepsTheTokenWhileItLives(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		i := newIssuer()
		i.want(t, "1")
		i.failing.Store(true)
		<-time.After(41 * time.Minute)
		for range 5 {
			i.want(t, "1")
			<-time.After(2 * time.Second)
		}
		if n := i.fetches.Load(); n != 2 {
			t.Errorf("%d fetches, want one renewal", n)
		}
		<-time.After(10 * time.Minute)
		if _, err := i.Get(t.Context()); err == nil {
			t.Error("got a token past its life")
		}
	})
}

func TestOneReplacementPerWave(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		i := newIssuer()
		first := i.want(t, "1")
		var wave sync.WaitGroup
		for range 100 {
			wave.Go(func() {
				if !i.Replace(first) || i.Replace(i.want(t, "2")) {
					t.Error("want a replacement for the first token, and none for the second")
				}
			})
		}
		wave.Wait()
		i.DiscardRefused()
		third := i.want(t, "3")
		third.Accepted()
		i.DiscardRefused()
		if !i.Replace(i.want(t, "3")) {
			t.Error("a token that once worked got no replacement")
		}
	})
}

func TestWaitsEndWithoutTheFetch(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		source := bearer.New(func(context.Context) (bearer.Grant, error) {
			<-t.Context().Done()
			return bearer.Grant{}, nil
		})
		for _, c := range []struct{ patience, want time.Duration }{{time.Second, time.Second}, {time.Hour, 9 * time.Second}} {
			ctx, cancel := context.WithTimeout(t.Context(), c.patience)
			start := time.Now()
			if _, err := source.Get(ctx); !errors.Is(err, context.DeadlineExceeded) || time.Since(start) != c.want {
				t.Errorf("got %v after %v, want a deadline after %v", err, time.Since(start), c.want)
			}
			cancel()
		}
	})
}
