package client

import (
	"crypto/tls"
	"io"
	"net"
	"testing"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machineclient"
)

func TestAnActMayHaveBeenDoneUnlessItWasRefusedOrNeverSent(t *testing.T) {
	for _, tc := range []struct {
		name    string
		api     transport
		mayHave bool
	}{
		{name: "a success", api: answering(202, `{"ticks":1}`)},
		{name: "a web page", api: answering(200, "<html>")},
		{name: "a refusal", api: answering(400, `{"error":"no"}`)},
		{name: "no connection", api: failing(&net.OpError{Op: "dial", Err: io.EOF})},
		{name: "a bad certificate", api: failing(&tls.CertificateVerificationError{Err: io.EOF})},
		{name: "no token", api: failing(machineclient.ErrRejected)},
		{name: "a cut connection", api: failing(&net.OpError{Op: "read", Err: io.EOF}), mayHave: true},
		{name: "a proxy's 408", api: answering(408, ""), mayHave: true},
		{name: "a 500", api: answering(500, ""), mayHave: true},
		{name: "the API's own 503", api: answering(503, `{"error":"The store does not answer"}`), mayHave: true},
	} {
		if _, err := clientOf(t, tc.api).Act(t.Context(), "job", "rerun", nil); MayHaveActed(err) != tc.mayHave {
			t.Errorf("%s: got %t for %v", tc.name, !tc.mayHave, err)
		}
	}
}
