// Package digest limits how often one recipient gets a message, and merges the rows
// that have waited. The record is in the database, so it holds across relays and restarts.
package digest

import (
	"slices"
	"time"

	"github.com/pushrelay/pushrelay/outbox"
	"github.com/pushrelay/pushrelay/outbox/relay/internal/push"
	"github.com/pushrelay/pushrelay/outbox/relay/internal/store"
)

const waitReason = "the recipient has had its share of messages for now: this one goes later, merged with others that wait"

// Planner plans the messages of one route.
type Planner struct {
	Store *store.Store
	App   string
	// A recipient gets at most Count messages in any Per.
	Count int
	Per   time.Duration
	// Merge is the sender's Digest.
	Merge func([]outbox.Message) (outbox.Message, int)
	// ClaimWaiting gives the recipient's further rows that were put off until due, ready to send.
	ClaimWaiting func(to store.Recipient, due time.Time) []*push.Push
	// RetryDelay is the wait of pushes that could not be booked.
	RetryDelay time.Duration
}

// Letter is one message that may go, and the pushes that it stands for. It must end in Close.
type Letter struct {
	Pushes  []*push.Push
	Message outbox.Message

	store *store.Store
	to    store.Recipient
	slot  time.Time
}

// Plan books the pushes that may go now. The others get their verdict.
func (pl *Planner) Plan(pushes []*push.Push) (letters []*Letter, putOff []*push.Push) {
	byRecipient := map[push.ID][]*push.Push{}
	for _, p := range pushes {
		byRecipient[p.TokenDigest] = append(byRecipient[p.TokenDigest], p)
	}
	for digest, group := range byRecipient {
		more, rest := pl.planFor(store.Recipient{App: pl.App, Digest: digest}, group)
		letters, putOff = append(letters, more...), append(putOff, rest...)
	}
	return letters, putOff
}

func (pl *Planner) planFor(to store.Recipient, group []*push.Push) (letters []*Letter, putOff []*push.Push) {
	var b booking
	if pl.Store.Book(to, func(sends *store.Sends, now time.Time) { b = pl.book(sends, len(group), now) }) != nil {
		return nil, putOffUntil(group, group[0].Lease.At.Add(pl.RetryDelay), "")
	}
	if b.waitedUntil.IsZero() {
		for i, slot := range b.slots {
			letters = append(letters, &Letter{group[i : i+1], group[i].Message, pl.Store, to, slot})
		}
		return letters, putOffUntil(group[len(b.slots):], b.next, waitReason)
	}

	group = append(group, pl.ClaimWaiting(to, b.waitedUntil)...)
	slices.SortStableFunc(group, func(a, b *push.Push) int { return slices.Compare(a.ID[:], b.ID[:]) })
	waiting := make([]outbox.Message, len(group))
	for i, p := range group {
		waiting[i] = p.Message
	}
	merged, n := pl.Merge(waiting)
	if n = min(max(n, 1), len(group)); n < len(group) {
		// Should this fail, the rest only go one by one where they could be merged.
		_ = pl.Store.MarkWaiting(to, b.next)
	}
	return []*Letter{{group[:n], merged, pl.Store, to, b.slots[0]}}, putOffUntil(group[n:], b.next, waitReason)
}

func putOffUntil(pushes []*push.Push, due time.Time, reason string) []*push.Push {
	for _, p := range pushes {
		p.Verdict = push.PutOff(due, reason)
	}
	return pushes
}

// booking is what a recipient's rate allows now.
type booking struct {
	// slots has the time booked for each message that may go.
	slots []time.Time
	// waitedUntil is set if rows were put off. They then go as one, in one slot.
	waitedUntil time.Time
	// next is when the rows that get no slot are due.
	next time.Time
}

func (pl *Planner) book(sends *store.Sends, wanted int, now time.Time) (b booking) {
	sent := slices.DeleteFunc(sends.At, func(at time.Time) bool { return now.Sub(at) >= pl.Per })
	free := max(pl.Count-len(sent), 0)
	if sends.WaitingUntil.After(now) {
		free = 0 // Newcomers join those that wait.
	} else if !sends.WaitingUntil.IsZero() && free > 0 {
		b.waitedUntil, wanted = sends.WaitingUntil, 1
	}
	for i := range min(free, wanted) {
		b.slots = append(b.slots, now.Add(time.Duration(i)*time.Microsecond))
	}
	sent = append(sent, b.slots...)

	b.next = now
	if len(sent) >= pl.Count {
		b.next = sent[len(sent)-pl.Count].Add(pl.Per)
	}
	if sends.WaitingUntil.After(b.next) {
		b.next = sends.WaitingUntil
	}
	*sends = store.Sends{At: sent, ForgetAt: b.next.Add(pl.Per)}
	if len(b.slots) < wanted {
		sends.WaitingUntil = b.next
	}
	return b
}

// Close follows the verdict on a letter's pushes. It frees the slot if the recipient surely
// got nothing, and keeps merged pushes together for their retry. Should it fail, the
// recipient's next messages only wait longer, or go one by one.
func (l *Letter) Close(mayHaveArrived bool) {
	if v := &l.Pushes[0].Verdict; len(l.Pushes) > 1 && !v.Status.Final() {
		_ = l.store.MarkWaiting(l.to, v.Due)
	}
	if !mayHaveArrived {
		_ = l.store.Unbook(l.to, l.slot)
	}
}
