package ginmachine

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"regexp"
	"sync"
	"time"

	"github.com/maypok86/otter/v2"
	"golang.org/x/sync/singleflight"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/clerk"
)

const (
	// A token that Clerk approved is spared the budget for this long.
	knownFor   = time.Hour
	knownBytes = 4 << 20
	// A token that was refused is refused again without a call for this long, so
	// that one client retrying a dead token cannot drain the budget.
	refusedFor   = 10 * time.Second
	refusedCount = 1000
)

var (
	opaqueShape = regexp.MustCompile(`^mt_[A-Za-z0-9._~+/=-]+$`) // the characters of RFC 6750, 2.1

	refusedNoSecret = refuse(ErrUnknownToken, errors.New("only Clerk can check an opaque token: set CLERK_MACHINE_SECRET_KEY (preferred) or CLERK_SECRET_KEY, or have the caller mint JWTs"))
	refusedShape    = refuse(ErrMalformedToken, errors.New("the opaque token is empty or has a stray character"))
)

// opaqueVerifier judges opaque tokens by asking Clerk. A nil one refuses them all.
type opaqueVerifier struct {
	client   *clerk.Client
	endpoint endpoint
	audience string
	cacheTTL time.Duration

	known   *otter.Cache[digest, approval]
	refused *otter.Cache[digest, Outcome]
	budget  *budget
	flights singleflight.Group

	life    context.Context
	end     context.CancelFunc
	calling sync.RWMutex // read-locked by each check, so that close can wait for them
}

// approval is what remains of a token that Clerk approved.
type approval struct {
	machine    *Machine
	reuseUntil time.Time
}

func newOpaqueVerifier(s *settings, client *clerk.Client) *opaqueVerifier {
	v := &opaqueVerifier{
		client:   client,
		endpoint: s.verifier,
		audience: s.Audience,
		cacheTTL: s.OpaqueCacheTTL,
		budget:   newBudget(),
		known: otter.Must(&otter.Options[digest, approval]{
			MaximumWeight:    knownBytes,
			Weigher:          func(_ digest, a approval) uint32 { return uint32(entryOverhead + a.machine.size()) },
			ExpiryCalculator: otter.ExpiryWriting[digest, approval](s.OpaqueCacheTTL + knownFor),
			Executor:         inline,
		}),
		refused: otter.Must(&otter.Options[digest, Outcome]{
			MaximumSize:      refusedCount,
			ExpiryCalculator: otter.ExpiryWriting[digest, Outcome](refusedFor),
			Executor:         inline,
		}),
	}
	v.life, v.end = context.WithCancel(context.Background())
	return v
}

func (v *opaqueVerifier) close() {
	v.end()
	v.calling.Lock()
	defer v.calling.Unlock()
	v.known.StopAllGoroutines()
	v.refused.StopAllGoroutines()
}

func (v *opaqueVerifier) verify(ctx context.Context, token string) (*Machine, *Refusal) {
	if v == nil {
		return nil, refusedNoSecret
	}
	id := digestOf(token)
	earlier, known := v.known.GetIfPresent(id)
	if known && time.Now().Before(earlier.reuseUntil) {
		return earlier.machine, nil
	}
	if o, ok := v.refused.GetIfPresent(id); ok {
		return nil, o.Refusal
	}
	if !opaqueShape.MatchString(token) {
		return nil, refusedShape
	}
	if err := ctx.Err(); err != nil {
		return nil, refuse(ErrUnavailable, err)
	}

	flight := v.flights.DoChan(string(id[:]), func() (any, error) { return v.check(token, id, known), nil })
	select {
	case result := <-flight:
		o, _ := result.Val.(Outcome)
		return o.Machine, o.Refusal
	case <-ctx.Done():
		return nil, refuse(ErrUnavailable, ctx.Err())
	}
}

// check serves every caller who is waiting on the token, so it runs on the
// verifier's own context: one caller who hangs up does not spoil it.
func (v *opaqueVerifier) check(token string, id digest, known bool) Outcome {
	v.calling.RLock()
	defer v.calling.RUnlock()
	ctx, cancel := context.WithTimeout(v.life, clerk.Timeout)
	defer cancel()

	asked := time.Now()
	o := v.budget.spend(ctx, known, func() Outcome { return v.ask(ctx, token) })
	switch {
	case o.Machine != nil:
		until := asked.Add(v.cacheTTL)
		if expires := o.Machine.expires; !expires.IsZero() && expires.Before(until) {
			until = expires
		}
		v.known.Set(id, approval{machine: o.Machine, reuseUntil: until})
	case o.Refusal.code != ErrUnavailable:
		v.known.Invalidate(id)
		v.refused.Set(id, o)
	}
	return o
}

func (v *opaqueVerifier) ask(ctx context.Context, token string) (o Outcome) {
	reply, err := v.client.Post(ctx, v.endpoint.url, v.endpoint.secret, map[string]string{"token": token})
	switch {
	case err == nil:
		o.Machine, o.Refusal = readVerification(reply, v.audience)
	case clerk.Status(err) == http.StatusNotFound:
		o.Refusal = refuse(ErrUnknownToken, fmt.Errorf("%s answered 404 to %s: the token is made up, from another instance, or not scoped to this machine", v.endpoint.url, v.endpoint.name))
	case clerk.IsKeyRejected(err):
		o.Refusal = refuse(ErrUnavailable, fmt.Errorf("%s was rejected by Clerk: %w", v.endpoint.name, err))
	default:
		o.Refusal = refuse(ErrUnavailable, fmt.Errorf("asking Clerk about an opaque token: %w", err))
		o.Refusal.retryAfter = clerk.RetryAfter(err)
		if o.Refusal.retryAfter == 0 && clerk.Status(err) == http.StatusTooManyRequests {
			o.Refusal.retryAfter = time.Second
		}
		v.budget.pause(o.Refusal.retryAfter)
	}
	return o
}
