package ginmachine

import (
	"context"
	"fmt"

	"github.com/gin-gonic/gin"
)

// Require returns middleware that admits any machine of the instance.
//
// No guard calls c.Next, so your own middleware may call one and then check
// more. It must return if c.IsAborted.
func (a *Authenticator) Require() gin.HandlerFunc {
	return func(c *gin.Context) { a.enforce(c, a.identify(c, anyMachine)) }
}

// RequireMachines returns middleware that admits the listed machines and
// answers 403 to the others. An empty list admits nobody.
func (a *Authenticator) RequireMachines(ids ...string) gin.HandlerFunc {
	// The list must not be nil, which in a rule means any machine.
	listed := newPolicy([]Rule{Machines{IDs: append([]string{}, ids...)}})
	return func(c *gin.Context) {
		o := a.identify(c, listed)
		if o.Machine != nil && o.Refusal != nil {
			o.Refusal = refuseUnlisted(c, o.Machine) // which names the route in the log
		}
		a.enforce(c, o)
	}
}

func refuseUnlisted(c *gin.Context, m *Machine) *Refusal {
	return refuse(ErrForbidden, fmt.Errorf("the route %q does not list %.64q", c.FullPath(), m.subject))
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
		o := a.identify(c, anyMachine)
		if o.Machine != nil {
			if ok, err := allow(c.Request.Context(), o.Machine); err != nil {
				o.Refusal = refuse(ErrUnavailable, fmt.Errorf("the route %q cannot tell whether it lists %.64q: %w", c.FullPath(), o.Machine.subject, err))
			} else if !ok {
				o.Refusal = refuseUnlisted(c, o.Machine)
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
	return func(c *gin.Context) { a.enforce(c, a.identify(c, optionalMachine)) }
}

// identify records who made a request. It verifies a token once, however many
// of a's guards the request meets: for an opaque token, each time is a paid call.
func (a *Authenticator) identify(c *gin.Context, p policy) Outcome {
	earlier := earlierResult(c)
	if earlier.hasVerified(a, p) {
		if callerContextInKeys(c) == nil || c.Request.Context() != context.Context(earlier) {
			recordCaller(c, earlier.identity)
		}
		return p.outcome(earlier.caller)
	}
	o, proof := a.decideRequest(c, p)
	switch {
	case o.Caller == nil && earlier != nil:
		recordCaller(c, earlier.identity) // what another guard found still holds
	case o.Refusal != nil:
		recordCaller(c, identity{caller: o.Caller}) // on nobody's word, since a refusal may go by an old answer
	default:
		recordCaller(c, identity{caller: o.Caller, verifiedBy: a, receipt: proof})
	}
	return o
}

func (a *Authenticator) decideRequest(c *gin.Context, p policy) (Outcome, *receipt) {
	token, refusal := bearerToken(c.Request.Header)
	if refusal != nil {
		return p.refuseUnlessOptional(refusal), nil
	}
	o := a.decide(c.Request.Context(), token, p, sender{c.Request, c})
	// A machine's JWT needs no receipt: no guard passes over it, and to check it again is free.
	if o.Caller == nil || (o.Machine != nil && opaqueKind(token) == "") {
		return o, nil
	}
	return o, &receipt{token: token, reply: c.Writer.Header()}
}

func (a *Authenticator) enforce(c *gin.Context, o Outcome) {
	if o.Refusal == nil {
		a.reporter.report(c.Request.Context(), o)
		return
	}
	// Abort before users' code runs, so that nothing it does can reach the handler.
	c.Abort()
	c.Status(o.Refusal.Status())
	_ = c.Error(o.Refusal.withoutCause()) // returns its argument, wrapped
	a.reporter.report(c.Request.Context(), o)
	if a.writeRefusal == nil {
		o.Refusal.ServeHTTP(c.Writer, c.Request)
		return
	}
	o.Refusal.setHeaders(c.Writer.Header())
	a.writeRefusal(c, o.Refusal)
}
