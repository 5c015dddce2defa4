package machinetest

import (
	"cmp"

	"github.com/golang-jwt/jwt/v5"
)

const (
	sessionClass  = "cl_B7d4PD111AAA"
	templateClass = "cl_B7d4PD222AAA"
)

// Session describes a signed-in user. No field is required.
type Session struct {
	Subject string // by default a new user
	Origin  string // the page's, for azp; by default none, as from the Backend API
	Pending bool   // the user has yet to finish a task
	// Claims work as in [Issuer.TokenWithClaims]. The organization goes in "o".
	Claims map[string]any
}

// SessionToken returns a session token. It is good for an hour, where Clerk's
// last a minute, and has the same key as the machines' tokens, as at Clerk.
func (i *Issuer) SessionToken(session Session) string { return i.sign(sessionClass, session.claims()) }

// UserToken is SessionToken for a new user.
func (i *Issuer) UserToken() string { return i.SessionToken(Session{}) }

// TemplateToken returns the token of a JWT template that copies all of a
// session's claims. It is meant for another service, and no route may accept it.
func (i *Issuer) TemplateToken(session Session) string {
	return i.sign(templateClass, session.claims())
}

func (s Session) claims() jwt.MapClaims {
	t := newToken(Machine{ID: cmp.Or(s.Subject, newID("user_"))}, defaultLifetime)
	claims := t.jwtClaims(map[string]any{"sid": newID("sess_"), "v": 2})
	if s.Origin != "" {
		claims["azp"] = s.Origin
	}
	if s.Pending {
		claims["sts"] = "pending"
	}
	return amended(claims, s.Claims)
}
