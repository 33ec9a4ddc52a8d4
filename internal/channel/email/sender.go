package email

import (
	"cmp"
	"context"
	"errors"
	"net/mail"
	"net/textproto"
	"sync/atomic"

	"github.com/pushrelay/pushrelay/internal/channel/verdict"
	"github.com/pushrelay/pushrelay/outbox"
)

type sender struct {
	server       server
	from         *mail.Address
	failOversize bool
	pool         *pool
	// maxSize is the limit that the server last named, or zero.
	maxSize atomic.Int64
}

// envelope is a message as it goes to the server.
type envelope struct {
	to, messageID string
	content       []byte
	// utf8 says that an address is not ASCII.
	utf8    bool
	cropped bool
}

func (s *sender) Send(ctx context.Context, m outbox.Message) (outbox.Result, error) {
	e, err := s.compose(m)
	if err != nil {
		return verdict.Refuse(provider, err), nil
	}
	if !s.pool.awaitTurn(ctx) {
		return verdict.Busy(provider), nil
	}
	defer s.pool.endTurn()

	reply, err := s.deliver(ctx, e)
	failed, inDialogue := errors.AsType[*stageError](err)
	switch {
	case err == nil:
		return outbox.Result{ProviderMessageID: cmp.Or(queueID(reply, e.to), e.messageID), Cropped: e.cropped}, nil
	case !inDialogue:
		return verdict.Refuse(provider, err), nil
	case failed.stage != stageEnd || isRefusal(err):
		return s.judge(ctx, err, e.to), nil
	case ctx.Err() != nil:
		return outbox.Result{}, ctx.Err()
	}
	return outbox.Result{}, errors.New(s.quote(failed.cause.Error()))
}

func (s *sender) Reconnect(outbox.Message) { s.pool.drain() }

// deliver returns the text with which the server took the message.
func (s *sender) deliver(ctx context.Context, e envelope) (string, error) {
	if c := s.pool.take(); c != nil {
		// A server drops a connection that has been idle, or has carried its share of
		// messages. That shows at MAIL FROM, before anything of this one has left.
		reply, err := s.transact(ctx, c, e)
		if failed, ok := errors.AsType[*stageError](err); !ok || failed.stage != stageSender || verdict.HasEnded(ctx) {
			return reply, err
		}
	}
	c, err := s.server.connect(ctx)
	if err != nil {
		return "", err
	}
	s.maxSize.Store(int64(c.maxSize()))
	return s.transact(ctx, c, e)
}

// transact sends one message, and then keeps or closes the connection.
func (s *sender) transact(ctx context.Context, c *conn, e envelope) (reply string, err error) {
	if err := c.canCarry(e); err != nil {
		s.pool.put(c)
		return "", err
	}
	release := c.watch(ctx)
	err = c.begin(s.from.Address, e.utf8)
	usable := err == nil
	if usable {
		reply, err = c.finish(e.to, e.content)
		usable = err == nil || isRefusal(err) && c.reset() == nil
	}
	if release() && usable {
		s.pool.put(c)
	} else {
		_ = c.socket.Close()
	}
	return reply, err
}

func (c *conn) canCarry(e envelope) error {
	if limit := c.maxSize(); limit > 0 && len(e.content) > limit {
		return verdict.Errorf(outbox.CodePayloadTooLarge, "the message takes %d bytes, over the server's limit of %d: shorten it", len(e.content), limit)
	}
	if e.utf8 && !c.offers("SMTPUTF8") {
		return verdict.Errorf(outbox.CodeRejected, "an address is not ASCII before its @, and the server does not offer SMTPUTF8: use another address")
	}
	return nil
}

func isRefusal(err error) bool { return replyIn(err) != nil }

// replyIn returns the server's negative reply, or nil if something else went wrong.
func replyIn(err error) *textproto.Error {
	if reply, ok := errors.AsType[*textproto.Error](err); ok && reply.Code >= 400 {
		return reply
	}
	return nil
}
