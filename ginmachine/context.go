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

// callerContext is the context of a request that has been through a guard. A request without
// a caller gets one too, so that a lookup stops here. The parent may be a *gin.Context,
// which Gin may since have reused for another caller's request.
type callerContext struct {
	context.Context
	identity
}

// identity is what a guard found out about a request.
type identity struct {
	caller     *Caller        // nil if nobody was authenticated
	verifiedBy *Authenticator // nil if a later guard must verify the token again
	receipt    *receipt       // nil for a machine's JWT
}

func (a *callerContext) Value(key any) any {
	if key == (contextKey{}) {
		return a
	}
	return a.Context.Value(key)
}

// Format implements [fmt.Formatter], so that no verb prints the token in the receipt.
func (*callerContext) Format(f fmt.State, _ rune) { fmt.Fprint(f, "ginmachine.callerContext") }

// hasVerified reports whether auth has already verified the request's caller, and the policy
// accepts its kind. The receiver may be nil.
func (a *callerContext) hasVerified(auth *Authenticator, p policy) bool {
	return a != nil && a.verifiedBy == auth && a.caller != nil && p.accepts(a.caller.kind)
}

// Package machinetest uses these to put a caller in a context without a token.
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

// recordCaller stores the identity in two places. The request's context serves code that
// knows nothing of Gin. Gin's keys still have it if a later middleware replaces that
// context.
func recordCaller(c *gin.Context, who identity) {
	admitted := &callerContext{Context: c.Request.Context(), identity: who}
	request := c.Request.WithContext(admitted)
	if isUpload(c.Request) {
		// net/http removes an upload's temp files only if they are on the request that it
		// made. So change that request, and do not give the handler a copy.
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

// MachineID returns the ID of the machine that made the request. It returns "" if the caller
// is not a machine, or was not authenticated.
//
// After a 403 it returns the machine that was refused, for an access log. So use
// c.IsAborted, and not MachineID, to tell whether a guard admitted the request.
func MachineID(c *gin.Context) string {
	if m, ok := FromContext(c); ok {
		return m.subject
	}
	return ""
}

// FromContext returns the machine that made the request. It takes a *gin.Context or the
// request's context, or a context derived from either.
//
// Do not use a *gin.Context, or a context derived from one, after the handler has returned.
// Gin reuses it, and it then gives the caller of another request. For work that outlives the
// handler, keep c.Copy(), the *Machine, or the request's context as it is after the guard.
func FromContext(ctx context.Context) (*Machine, bool) {
	if caller, ok := CallerFrom(ctx); ok && caller.machine != nil {
		return caller.machine, true
	}
	return nil, false
}

// CallerFrom returns the caller that made the request, of any kind and behind any guard. It
// takes the same contexts as [FromContext], with the same warning.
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
	// A router that is mounted inside another has keys of its own, so look in the request.
	return callerContextIn(c.Request.Context())
}
