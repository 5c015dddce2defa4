package ginmachine

import (
	"context"
	"fmt"
	"net/http"
	"strings"

	"github.com/gin-gonic/gin"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/bridge"
)

type contextKey struct{}

// admission is the context of a request that has met a guard. It answers for
// an anonymous caller too, so that no lookup goes on to a parent that Gin has
// since given to another request.
type callerContext struct {
	context.Context
	identity
}

// identity is who made a request, and on whose word.
type identity struct {
	caller     *Caller // nil for an anonymous one
	verifiedBy *Authenticator
	receipt    *receipt // nil for a machine's JWT
}

func (a *callerContext) Value(key any) any {
	if key == (contextKey{}) {
		return a
	}
	return a.Context.Value(key)
}

// Format implements [fmt.Formatter], so that no verb prints the token in the receipt.
func (*callerContext) Format(f fmt.State, _ rune) { fmt.Fprint(f, "ginmachine.callerContext") }

// vouches reports whether that authenticator has found a caller of a kind that the policy names.
func (a *callerContext) hasVerified(auth *Authenticator, p policy) bool {
	return a != nil && a.verifiedBy == auth && a.caller != nil && p.accepts(a.caller.kind)
}

func init() {
	bridge.WithJWT = func(ctx context.Context, kind, payload string) (context.Context, error) {
		claims, _ := parseObject(payload)
		caller := readCaller(Kind(kind), claims, payload)
		return &callerContext{Context: ctx, identity: identity{caller: caller}}, claims.err
	}
	bridge.WithOpaque = func(ctx context.Context, kind, reply string) (context.Context, error) {
		caller, refusal := readVerification(Kind(kind), reply, "")
		if refusal != nil {
			return nil, refusal
		}
		return &callerContext{Context: ctx, identity: identity{caller: caller}}, nil
	}
}

// admit records the caller twice: in the request's context, for code that
// knows nothing of Gin, and in Gin's keys, which outlive a later middleware
// that swaps that context.
func recordCaller(c *gin.Context, who identity) {
	admitted := &callerContext{Context: c.Request.Context(), identity: who}
	request := c.Request.WithContext(admitted)
	if isUpload(c.Request) {
		// net/http removes a form's temp files only if it finds them on the
		// request that it made, so the handler must get that very one.
		*c.Request = *request
	} else {
		c.Request = request
	}
	c.Set(contextKey{}, admitted)
}

func isUpload(r *http.Request) bool {
	return r.Body != http.NoBody && strings.HasPrefix(strings.ToLower(strings.TrimSpace(r.Header.Get("Content-Type"))), "multipart/")
}

func callerContextInKeys(c *gin.Context) *callerContext {
	value, _ := c.Get(contextKey{})
	a, _ := value.(*callerContext)
	return a
}

func callerContextIn(ctx context.Context) *callerContext {
	a, _ := ctx.Value(contextKey{}).(*callerContext)
	return a
}

// MachineID returns the ID of the machine that made the request, or "" where no
// machine was authenticated, as for a user, an API key or an OAuth token. After a
// 403 it is the machine that was turned away, for the access log; c.IsAborted tells
// whether a guard refused.
func MachineID(c *gin.Context) string {
	if m, ok := FromContext(c); ok {
		return m.subject
	}
	return ""
}

// FromContext returns the machine that made the request. The request's context,
// taken after a guard, gives its own caller for as long as you keep it.
//
// A *gin.Context, or a context derived from one, is good only until the handler
// returns. Gin then reuses it, and it gives the caller of another request. For
// work that outlives the handler, keep c.Copy() or the *Machine.
func FromContext(ctx context.Context) (*Machine, bool) {
	if caller, ok := CallerFrom(ctx); ok && caller.machine != nil {
		return caller.machine, true
	}
	return nil, false
}

// CallerFrom returns the caller of any kind that made the request, behind any
// guard. It takes the same contexts as [FromContext], for as long.
func CallerFrom(ctx context.Context) (*Caller, bool) {
	if a := findCallerContext(ctx); a != nil && a.caller != nil {
		return a.caller, true
	}
	return nil, false
}

func findCallerContext(ctx context.Context) *callerContext {
	c, isGin := ctx.(*gin.Context)
	if !isGin {
		if a := callerContextIn(ctx); a != nil {
			return a
		}
		c, _ = ctx.Value(gin.ContextKey).(*gin.Context)
	}
	if c == nil {
		return nil
	}
	if a := callerContextInKeys(c); a != nil || c.Request == nil {
		return a
	}
	// A router mounted inside another has only the request to go by.
	return callerContextIn(c.Request.Context())
}
