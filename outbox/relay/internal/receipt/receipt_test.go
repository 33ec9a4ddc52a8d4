package receipt

import (
	"testing"

	"github.com/pushrelay/pushrelay/outbox/relay/internal/push"
)

// The relay's tests check that the SQL reads what this package makes.
func BenchmarkFor(b *testing.B) {
	key, p := Key{1}, &push.Push{Campaign: &push.Campaign{}, Place: push.Place{Batch: 1}}
	b.ReportAllocs()
	for b.Loop() {
		key.For(p)
	}
}
