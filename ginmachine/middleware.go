package ginmachine

import (
	"context"
	"fmt"
	"strings"

	"github.com/gin-gonic/gin"
)

// Require returns middleware that admits any machine of the instance.
//
// No guard calls c.Next, so your own middleware may call one and then check
// more. It must return if c.IsAborted.
func (a *Authenticator) Require() gin.HandlerFunc {
	return func(c *gin.Context) { a.enforce(c, a.identify(c, required)) }
}

// RequireMachines returns middleware that admits the listed machines and
// answers 403 to the others. An empty list admits nobody.
func (a *Authenticator) RequireMachines(ids ...string) gin.HandlerFunc {
	listed := make(map[string]bool, len(ids))
	for _, id := range ids {
		listed[id] = true
	}
	return a.RequireFunc(func(_ context.Context, m *Machine) (bool, error) { return listed[m.id], nil })
}

// RequireFunc returns middleware that asks allow about each authenticated
// machine, on every request, for a list that changes at run time. False is a
// 403. An error is a 503, and its text goes only to the log. The function gets
// the request's context, and must be safe for concurrent use.
func (a *Authenticator) RequireFunc(allow func(ctx context.Context, m *Machine) (bool, error)) gin.HandlerFunc {
	if allow == nil {
		panic("ginmachine: RequireFunc needs a function")
	}
	return func(c *gin.Context) {
		o := a.identify(c, required)
		if o.Machine != nil {
			if ok, err := allow(c.Request.Context(), o.Machine); err != nil {
				o.Refusal = refuse(ErrUnavailable, fmt.Errorf("the route %q cannot tell whether it lists %.64q: %w", c.FullPath(), o.Machine.id, err))
			} else if !ok {
				o.Refusal = refuse(ErrForbidden, fmt.Errorf("the route %q does not list %.64q", c.FullPath(), o.Machine.id))
			}
		}
		a.enforce(c, o)
	}
}

// Optional returns middleware for a route that machines share with other
// callers. A request passes without a machine if it has no token, or one that
// does not claim to be a machine's; the handler must then authenticate it some
// other way. A token that claims so and fails is refused, and so is a request
// that could hide one: two Authorization headers, or an oversized token.
func (a *Authenticator) Optional() gin.HandlerFunc {
	return func(c *gin.Context) { a.enforce(c, a.identify(c, optional)) }
}

// identify records who made a request. It verifies a token once, however many
// of a's guards the request meets: for an opaque token, each time is a paid call.
func (a *Authenticator) identify(c *gin.Context, m mode) Outcome {
	earlier := admissionInKeys(c)
	if earlier != nil && earlier.by == a && earlier.machine != nil {
		if c.Request.Context() != context.Context(earlier) {
			admit(c, earlier.identity)
		}
		return Outcome{Machine: earlier.machine}
	}
	o, paid := a.judgeExchange(c, m)
	if o.Machine == nil && earlier != nil {
		admit(c, earlier.identity) // what another authenticator found still holds
	} else {
		admit(c, identity{machine: o.Machine, by: a, receipt: paid})
	}
	return o
}

func (a *Authenticator) judgeExchange(c *gin.Context, m mode) (Outcome, *receipt) {
	token, refusal := bearerToken(c.Request.Header)
	if refusal != nil {
		return m.earlyOutcome(refusal), nil
	}
	ctx, opaque := c.Request.Context(), strings.HasPrefix(token, opaquePrefix)
	if opaque {
		if earlier := admissionIn(ctx); earlier != nil && earlier.by == a && earlier.receipt.covers(c, token) {
			return Outcome{Machine: earlier.machine}, earlier.receipt
		}
	}
	o := a.judge(ctx, token, m, origin{c.Request, c})
	if opaque && o.Machine != nil {
		return o, newReceipt(c, token)
	}
	return o, nil
}

func (a *Authenticator) enforce(c *gin.Context, o Outcome) {
	if o.Refusal == nil {
		a.reporter.report(c.Request.Context(), o)
		return
	}
	// Abort before users' code runs, so that nothing it does can reach the handler.
	c.Abort()
	c.Status(o.Refusal.Status())
	_ = c.Error(o.Refusal.forCallers()) // returns its argument, wrapped
	a.reporter.report(c.Request.Context(), o)
	if a.writeRefusal == nil {
		o.Refusal.ServeHTTP(c.Writer, c.Request)
		return
	}
	o.Refusal.setHeaders(c.Writer.Header())
	a.writeRefusal(c, o.Refusal)
}
