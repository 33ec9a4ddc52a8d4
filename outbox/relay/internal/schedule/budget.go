package schedule

// A provider's budget is the memory that its sends may take. It is each provider's
// own, so none takes another's room.
const (
	budgetBytes = 128 << 20
	// Past the budget, a lane with nothing under way still gets a few sends, up to this.
	budgetLimit = budgetBytes + budgetBytes/4
	leastSends  = 4

	// sendBytes is a goroutine and a stream, and hostSendBytes a connection too.
	sendBytes     = 8 << 10
	hostSendBytes = 16 << 10
	// contentCopies is how often a send holds its content: as claimed, parsed, encoded and buffered.
	contentCopies = 4
)

// weight is the memory that sends take, given the bytes of their content together.
func (l *laneQueues) weight(sends, content int) int {
	if l.key.Host != "" {
		return sends*hostSendBytes + content*contentCopies
	}
	return sends*sendBytes + content*contentCopies
}

func (l *laneQueues) charge(weight int) {
	l.used += weight
	l.provider.used += weight
}

// affordable is how many more sends of a size the lane may have. A lane may use as
// much as is still free. So however many lanes hang, they end up with equal shares,
// and one more share stays free for a lane that works.
func (l *laneQueues) affordable(size int, urgent bool) int {
	sends := (budgetBytes - l.provider.used - l.used) / 2 / l.weight(1, size)
	switch {
	case l.provider.exhausted():
		return 0
	case l.used == 0 || urgent:
		return max(sends, 1, l.weight(leastSends, 0)/l.weight(1, size))
	}
	return max(sends, 0)
}

func (p *provider) exhausted() bool { return p.used >= budgetLimit }
