package h2

import (
	"sync"
	"time"
)

// call is one Post. From the moment it is queued until done is signalled, the
// client's mutex guards it.
type call struct {
	request     Request
	headerBytes int
	// deadline is the context's, and lastStart a little earlier. Both are zero
	// if there is none.
	deadline, lastStart time.Time
	// patience is how long after posted the call may wait for a stream.
	posted   time.Time
	patience time.Duration

	// A call is in the client's queue, on a connection, or finished.
	queued     bool
	conn       *conn
	prev, next *call

	streamID  uint32
	window    int64
	unwritten []byte

	// refusals counts those since the client's answers stood at answersSeen.
	refusals    int
	answersSeen uint64

	response Response
	err      error
	done     chan struct{}
}

var calls = sync.Pool{New: func() any { return &call{done: make(chan struct{}, 1)} }}

func (k *call) release() {
	*k = call{done: k.done}
	calls.Put(k)
}

// setDeadline leaves a margin for the write. The socket enforces the deadline
// itself, but at the price of the connection, so a request that is nearly out of
// time is better not begun.
func (k *call) setDeadline(deadline, now time.Time) {
	left := deadline.Sub(now)
	margin := min(max(left/10, 2*time.Millisecond), 500*time.Millisecond)
	k.deadline, k.lastStart = deadline, deadline.Add(-margin)
	k.posted, k.patience = now, patienceFor(left)
}

// patienceFor gives a tenth of a request's time, but more than a busy scheduler may take.
func patienceFor(left time.Duration) time.Duration { return max(left/10, 100*time.Millisecond) }

// waitedTooLong reports whether the call is better given back than sent with little
// time left, which would risk an unknown outcome. The wait for the pool's first
// connection is part of the request, unless it takes half of its time.
func (k *call) waitedTooLong(now, connectedAt time.Time) bool {
	waited := now.Sub(k.posted)
	return k.patience > 0 && waited > k.patience && (now.Sub(connectedAt) > k.patience || waited > 5*k.patience)
}

func (k *call) tooLate(now time.Time) bool {
	return !k.deadline.IsZero() && !now.Before(k.lastStart)
}

// queue is a list of calls that allocates nothing and removes in constant time.
type queue struct{ head, tail *call }

func (q *queue) empty() bool { return q.head == nil }

func (q *queue) pushBack(k *call) { q.insert(k, q.tail, nil) }

func (q *queue) pushFront(k *call) { q.insert(k, nil, q.head) }

func (q *queue) insert(k, prev, next *call) {
	k.queued, k.prev, k.next = true, prev, next
	if prev == nil {
		q.head = k
	} else {
		prev.next = k
	}
	if next == nil {
		q.tail = k
	} else {
		next.prev = k
	}
}

func (q *queue) remove(k *call) {
	if k.prev == nil {
		q.head = k.next
	} else {
		k.prev.next = k.next
	}
	if k.next == nil {
		q.tail = k.prev
	} else {
		k.next.prev = k.prev
	}
	k.queued, k.prev, k.next = false, nil, nil
}

func (q *queue) popFront() *call {
	k := q.head
	q.remove(k)
	return k
}
