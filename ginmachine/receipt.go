package ginmachine

import (
	"net/http"
	"reflect"

	"github.com/gin-gonic/gin"
)

// receipt shows that a token was verified during one particular request. With it, a guard
// can trust the caller in the request's context where Gin's keys are empty: after
// engine.HandleContext, which clears them, and in a mounted router.
//
// The context alone is not proof, since a program can keep one and put it on a later
// request. Nor is the *gin.Context, which Gin reuses. But net/http makes a new header map
// for each reply, so that map's address identifies the request.
type receipt struct {
	token string
	reply http.Header
}

// covers reports whether c is still the same request, with the same token. The receiver may be nil.
func (r *receipt) covers(c *gin.Context) bool {
	if r == nil {
		return false
	}
	token, _ := bearerToken(c.Request.Header)
	sameReply := reflect.ValueOf(r.reply).Pointer() == reflect.ValueOf(c.Writer.Header()).Pointer()
	return sameReply && r.token == token
}

// earlierResult returns what an earlier guard recorded during this request, or nil.
func earlierResult(c *gin.Context) *callerContext {
	if a := callerContextInKeys(c); a != nil {
		return a
	}
	if a := callerContextIn(c.Request.Context()); a != nil && a.receipt.covers(c) {
		return a
	}
	return nil
}
