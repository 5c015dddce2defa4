package around

import (
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	appsv1 "k8s.io/api/apps/v1"
	batchv1 "k8s.io/api/batch/v1"
	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/runtime/serializer"
	"k8s.io/apimachinery/pkg/util/intstr"
)

// The app's defaults, in seconds.
const (
	shutdownGrace = 25
	timeToRecord  = 5 // after the grace period
	jobTimeout    = 5 * 60
	storeTimeout  = 2
)

// manifests are the Kubernetes objects in the manual.
type manifests struct {
	api, scheduler *appsv1.Deployment
	service        *corev1.Service
	cronJob        *batchv1.CronJob
}

// strictDecoder refuses an unknown or repeated field, as kubectl apply does.
func strictDecoder(t *testing.T) runtime.Decoder {
	scheme := runtime.NewScheme()
	builder := runtime.NewSchemeBuilder(appsv1.AddToScheme, batchv1.AddToScheme, corev1.AddToScheme)
	if err := builder.AddToScheme(scheme); err != nil {
		t.Fatal(err)
	}
	return serializer.NewCodecFactory(scheme, serializer.EnableStrict).UniversalDeserializer()
}

// kubernetesDocuments returns each YAML document with an apiVersion, from every page of the manual.
func kubernetesDocuments(t *testing.T) (documents []string) {
	err := filepath.WalkDir(root+"docs", func(path string, _ fs.DirEntry, err error) error {
		if err != nil || filepath.Ext(path) != ".md" {
			return err
		}
		for _, block := range codeBlocks(string(must(os.ReadFile(path))), "yaml") {
			if strings.Contains(block, "apiVersion:") {
				documents = append(documents, strings.Split(block, "\n---\n")...)
			}
		}
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
	return documents
}

func readManifests(t *testing.T) (m manifests) {
	decoder := strictDecoder(t)
	for _, document := range kubernetesDocuments(t) {
		object, _, err := decoder.Decode([]byte(document), nil, nil)
		if err != nil {
			t.Fatalf("%v in:\n%s", err, document)
		}
		switch object := object.(type) {
		case *appsv1.Deployment:
			if slices.Contains(object.Spec.Template.Spec.Containers[0].Args, "serve") {
				m.api = object
			} else {
				m.scheduler = object
			}
		case *corev1.Service:
			m.service = object
		case *batchv1.CronJob:
			m.cronJob = object
		}
	}
	if m.api == nil || m.scheduler == nil || m.service == nil || m.cronJob == nil {
		t.Fatalf("the manual lacks an object: %+v", m)
	}
	return m
}

func variable(c corev1.Container, name string) string {
	for _, v := range c.Env {
		if v.Name == name {
			return v.Value
		}
	}
	return ""
}

// portNumber returns the number of a container's named port, or 0.
func portNumber(c corev1.Container, name intstr.IntOrString) int32 {
	for _, port := range c.Ports {
		if port.Name == name.StrVal {
			return port.ContainerPort
		}
	}
	return 0
}

func TestTheManifestsAreDecodedStrictly(t *testing.T) {
	const misspelt = "apiVersion: batch/v1\nkind: Job\nspec: {activeDeadlineseconds: 1}"
	if _, _, err := strictDecoder(t).Decode([]byte(misspelt), nil, nil); !runtime.IsStrictDecodingError(err) {
		t.Errorf("got %v", err)
	}
}

func TestTheSchedulersReachTheAPIThroughItsServiceAndHaveTheirOwnSecret(t *testing.T) {
	m := readManifests(t)
	api, ports := m.api.Spec.Template.Spec.Containers[0], m.service.Spec.Ports
	if !maps.Equal(m.service.Spec.Selector, m.api.Spec.Template.Labels) {
		t.Errorf("the Service selects %v", m.service.Spec.Selector)
	}
	if len(ports) != 1 || ports[0].Port != 80 || portNumber(api, ports[0].TargetPort) != 3000 {
		t.Errorf("the Service has the ports %v, want only 80, to the image's 3000", ports)
	}
	for _, pod := range []corev1.PodSpec{m.scheduler.Spec.Template.Spec, m.cronJob.Spec.JobTemplate.Spec.Template.Spec} {
		c := pod.Containers[0]
		if variable(c, "APP_URL") != "http://"+m.service.Name || variable(c, "GINMACHINE_ALLOW_HTTP") != "true" {
			t.Errorf("%s has the variables %v", c.Name, c.Env)
		}
		if c.EnvFrom[0].SecretRef.Name == api.EnvFrom[0].SecretRef.Name {
			t.Errorf("%s shares its secret with the API", c.Name)
		}
	}
}

func TestEachDeploymentSelectsItsPodsAndOnlyReadinessDependsOnOthers(t *testing.T) {
	m := readManifests(t)
	if got := variable(m.scheduler.Spec.Template.Spec.Containers[0], "HEALTH_ADDR"); got != ":3000" {
		t.Errorf("the kubelet cannot reach the HEALTH_ADDR %q", got)
	}
	for _, deployment := range []*appsv1.Deployment{m.api, m.scheduler} {
		if !maps.Equal(deployment.Spec.Selector.MatchLabels, deployment.Spec.Template.Labels) {
			t.Errorf("%s selects %v", deployment.Name, deployment.Spec.Selector)
		}
		c := deployment.Spec.Template.Spec.Containers[0]
		for _, tc := range []struct {
			probe *corev1.Probe
			path  string
		}{
			{probe: c.StartupProbe, path: "/healthz"},
			{probe: c.LivenessProbe, path: "/healthz"},
			{probe: c.ReadinessProbe, path: "/readyz"},
		} {
			if get := tc.probe.HTTPGet; get.Path != tc.path || portNumber(c, get.Port) != 3000 {
				t.Errorf("%s probes %v, want %s at 3000", deployment.Name, get, tc.path)
			}
		}
	}
	if got := m.api.Spec.Template.Spec.Containers[0].ReadinessProbe.TimeoutSeconds; got <= storeTimeout {
		t.Errorf("the API's readiness probe waits only %d s", got)
	}
}

func TestARolloutLeavesTimeForTheSleepAndForRunningJobs(t *testing.T) {
	pod := readManifests(t).api.Spec.Template.Spec
	sleep, total := pod.Containers[0].Lifecycle.PreStop.Sleep.Seconds, *pod.TerminationGracePeriodSeconds
	if sleep <= 0 || total < sleep+shutdownGrace+timeToRecord {
		t.Errorf("the pod sleeps for %d s, and is killed after %d s", sleep, total)
	}
}

func TestAStuckPodOfTheCronJobIsEndedBeforeTheNextCall(t *testing.T) {
	cronJob := readManifests(t).cronJob.Spec
	deadline := cronJob.JobTemplate.Spec.ActiveDeadlineSeconds
	if deadline == nil {
		t.Fatal("the Job has no activeDeadlineSeconds")
	}
	if cronJob.Schedule != "*/30 * * * *" || *deadline <= jobTimeout || *deadline >= 30*60 {
		t.Errorf("the schedule is %q, and the deadline %d s", cronJob.Schedule, *deadline)
	}
}
