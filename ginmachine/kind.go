package ginmachine

import (
	"errors"
	"fmt"
	"strings"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/clerk"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/setting"
)

// Kind is one of the kinds of token that Clerk issues.
type Kind string

// The kinds, by Clerk's own names.
const (
	KindMachine Kind = "m2m_token"
	KindAPIKey  Kind = "api_key"
	KindOAuth   Kind = "oauth_token"
	KindUser    Kind = "session_token"
)

// kindOther is any JWT that no rule can accept, such as a JWT template's.
const kindOther Kind = "other"

// These are the values of a JWT's header "cat", its class. Clerk signs all of its JWTs with
// one key, so only the header tells their kinds apart.
const (
	machineClass = "cl_B7d4PD333AAA"
	sessionClass = "cl_B7d4PD111AAA"
)

// kindSpec holds what differs between the kinds of token: their checks and their wording.
type kindSpec struct {
	noun         string          // what messages call it
	messages     map[Code]string // these replace the usual messages
	audienceHint string          // advice for the log, when a rule wants another audience
	notAccepted  *Refusal        // from a guard that does not accept this kind

	subjectPrefix string                            // "" permits any subject that is not empty
	wrongSubject  Code                              // the code for a subject without that prefix
	readJWT       func(credential, *object) *Caller // nil if this kind is never a JWT
	opaque        *opaqueSpec                       // nil if this kind is never opaque
}

// opaqueSpec says how to ask Clerk about one kind of opaque token.
type opaqueSpec struct {
	path    string // of the endpoint in the Backend API
	field   string // the request's field for the token
	object  string // the value of "object" in the reply
	unknown string // for the log: why Clerk may not know a token

	// noSecret is the refusal from a server with no secret key to ask with. It is a 401
	// for a machine, which can mint a JWT instead, and a 503 for those who have no choice.
	noSecret *Refusal
}

var kinds = map[Kind]*kindSpec{
	KindMachine: {
		noun:          "machine token",
		messages:      map[Code]string{ErrUnknownToken: "The opaque token is unknown, or the server needs CLERK_MACHINE_SECRET_KEY or CLERK_SECRET_KEY to check it"},
		notAccepted:   refuseKind("a machine token or an ID token"),
		subjectPrefix: clerk.MachinePrefix,
		wrongSubject:  ErrNotMachineToken, // an ID token has the same header as a machine's JWT
		readJWT:       readMachine,
		opaque: &opaqueSpec{
			path:     "/m2m_tokens/verify",
			field:    "token",
			object:   "machine_to_machine_token",
			unknown:  "the token is made up, revoked, expired, from another instance, or not scoped to this machine",
			noSecret: refuse(ErrUnknownToken, errors.New("only Clerk can check an opaque token: set CLERK_MACHINE_SECRET_KEY (preferred) or CLERK_SECRET_KEY, or have the caller mint JWTs")),
		},
	},
	KindAPIKey: {
		noun:         "API key",
		notAccepted:  refuseKind("a machine secret key or an API key (a machine must mint a token with its key, and send that)"),
		wrongSubject: ErrMalformedToken,
		opaque: &opaqueSpec{
			path:     "/api_keys/verify",
			field:    "secret",
			object:   "api_key",
			unknown:  "the API key is made up, revoked, expired, from another instance, or a machine secret key",
			noSecret: refuse(ErrUnavailable, errors.New("only Clerk can check an API key: set CLERK_SECRET_KEY")),
		},
	},
	KindOAuth: {
		noun:         "OAuth token",
		notAccepted:  refuseKind("an OAuth access token"),
		wrongSubject: ErrMalformedToken,
		readJWT:      readAccessToken,
		audienceHint: "the instance must add audiences (\"Include Audience\" in its OAuth settings), and the client must name that resource",
		opaque: &opaqueSpec{
			path:     "/oauth_applications/access_tokens/verify",
			field:    "access_token",
			object:   "clerk_idp_oauth_access_token",
			unknown:  "the OAuth token is made up, revoked, expired or from another instance",
			noSecret: refuse(ErrUnavailable, errors.New("only Clerk can check an opaque OAuth token: set CLERK_SECRET_KEY")),
		},
	},
	KindUser: {
		noun:          "session token",
		notAccepted:   refuseKind("a user's session token"),
		subjectPrefix: "user_",
		wrongSubject:  ErrMalformedToken,
		readJWT:       readSession,
		audienceHint:  "its azp must be the origin of a page that the rule lists, and a token for a native app or from the Backend API has none (see AllowNoOrigin)",
	},
	kindOther: {
		noun:        "token",
		messages:    map[Code]string{ErrNotMachineToken: "This route does not accept this kind of token"},
		notAccepted: refuseKind("a JWT of another class (cat) or type (typ), such as a JWT template's"),
	},
}

func refuseKind(bearer string) *Refusal {
	return refuse(ErrNotMachineToken, errors.New("the bearer is "+bearer+", and the route does not accept that kind"))
}

// opaqueKind returns the kind of an opaque token, from its prefix. It returns "" for any
// other token.
func opaqueKind(token string) Kind {
	switch {
	case strings.HasPrefix(token, "mt_"):
		return KindMachine
	case strings.HasPrefix(token, setting.MachineSecretKey): // an API key has the same prefix as a machine secret key
		return KindAPIKey
	case strings.HasPrefix(token, "oat_"):
		return KindOAuth
	}
	return ""
}

// jwtKind returns the kind of a JWT, from its header. An OAuth access token is known by typ
// alone (RFC 9068).
func jwtKind(header *object) Kind {
	typ, class := header.text("typ"), header.text("cat")
	switch {
	case typ == "at+jwt" || typ == "application/at+jwt":
		return KindOAuth
	case header.has("typ") && typ != "JWT":
		return kindOther
	case class == sessionClass:
		return KindUser
	case class == machineClass || !header.has("cat"):
		return KindMachine
	}
	return kindOther
}

func checkSubject(c *Caller) *Refusal {
	spec := kinds[c.kind]
	if id, found := strings.CutPrefix(c.subject, spec.subjectPrefix); !found || id == "" {
		return refuse(spec.wrongSubject, fmt.Errorf("the subject %.64q does not suit this %s", c.subject, spec.noun))
	}
	return nil
}
