package schedule

import (
	"container/heap"
	"container/list"
	"time"
)

// ring is a set whose members take turns. The zero value is empty.
type ring[T comparable] struct {
	order   list.List
	members map[T]*list.Element
}

func (r *ring[T]) len() int { return len(r.members) }

// add puts a newcomer last, and an urgent member first.
func (r *ring[T]) add(member T, urgent bool) {
	element := r.members[member]
	if element == nil {
		if r.members == nil {
			r.members = map[T]*list.Element{}
		}
		element = r.order.PushBack(member)
		r.members[member] = element
	}
	if urgent {
		r.order.MoveToFront(element)
	}
}

func (r *ring[T]) first() T { return r.order.Front().Value.(T) }

func (r *ring[T]) pop() T {
	member := r.order.Remove(r.order.Front()).(T)
	delete(r.members, member)
	return member
}

// timers is a heap of the lanes that wait for a time, the soonest first.
type timers []*laneQueues

func (t timers) Len() int           { return len(t) }
func (t timers) Less(i, j int) bool { return t[i].wakeAt.Before(t[j].wakeAt) }

func (t timers) Swap(i, j int) {
	t[i], t[j] = t[j], t[i]
	t[i].timerIndex, t[j].timerIndex = i, j
}

func (t *timers) Push(l any) {
	l.(*laneQueues).timerIndex = len(*t)
	*t = append(*t, l.(*laneQueues))
}

func (t *timers) Pop() any {
	last := (*t)[len(*t)-1]
	*t = (*t)[:len(*t)-1]
	return last
}

func (t *timers) set(l *laneQueues, at time.Time) {
	waiting := !l.wakeAt.IsZero()
	if l.wakeAt = at; waiting {
		heap.Fix(t, l.timerIndex)
	} else {
		heap.Push(t, l)
	}
}

// popDue returns nil if no timer has run out.
func (t *timers) popDue(now time.Time) *laneQueues {
	if len(*t) == 0 || now.Before((*t)[0].wakeAt) {
		return nil
	}
	l := heap.Pop(t).(*laneQueues)
	l.wakeAt = time.Time{}
	return l
}
