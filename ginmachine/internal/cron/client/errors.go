package client

import (
	"crypto/tls"
	"errors"
	"net"
	"net/http"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machineclient"
)

// StatusError is an answer from the API that is not a success.
type StatusError struct {
	Status int
	text   string
}

func (e *StatusError) Error() string { return e.text }

// StatusCode returns the HTTP status behind an error, or 0 if no answer came.
func StatusCode(err error) int {
	if e, ok := errors.AsType[*StatusError](err); ok {
		return e.Status
	}
	return 0
}

// CouldNotConnect reports whether a request failed before it had a connection, as
// when nothing listens at the address or its name does not resolve.
func CouldNotConnect(err error) bool {
	op, ok := errors.AsType[*net.OpError](err)
	return ok && op.Op == "dial"
}

// neverSent reports whether it is certain that a failed request did not reach the API.
func neverSent(err error) bool {
	_, badCertificate := errors.AsType[*tls.CertificateVerificationError](err)
	return CouldNotConnect(err) || badCertificate || errors.Is(err, machineclient.ErrRejected)
}

// MayHaveActed reports whether an act may have been carried out although [Client.Act]
// returned err. That includes the API's own 503, since a store can make a change and
// lose the reply.
func MayHaveActed(err error) bool {
	status := StatusCode(err)
	if status == 0 {
		return err != nil && !neverSent(err)
	}
	return status >= 500 || status == http.StatusRequestTimeout
}
