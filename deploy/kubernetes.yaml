# Needs the Dask Kubernetes operator, the image from deploy/Dockerfile where the nodes can pull
# it, and a token: kubectl create secret generic distwri --from-literal=token=...
apiVersion: kubernetes.dask.org/v1
kind: DaskCluster
metadata:
  name: distwri
spec:
  scheduler:
    spec:
      securityContext: &unprivileged
        runAsNonRoot: true
        runAsUser: 1000
        fsGroup: 1000
      containers:
        - name: scheduler
          image: &image distwri:latest
          imagePullPolicy: IfNotPresent
          args: [dask, scheduler, --no-dashboard]
          ports:
            - {name: tcp-comm, containerPort: 8786, protocol: TCP}
            - {name: http-dashboard, containerPort: 8787, protocol: TCP}
          readinessProbe:
            httpGet: {port: http-dashboard, path: /health}
    service:
      type: ClusterIP
      selector:
        dask.org/cluster-name: distwri
        dask.org/component: scheduler
      ports:
        - {name: tcp-comm, protocol: TCP, port: 8786, targetPort: tcp-comm}
        - {name: http-dashboard, protocol: TCP, port: 8787, targetPort: http-dashboard}
  worker:
    replicas: 4
    spec:
      securityContext: *unprivileged
      containers:
        - name: worker
          image: *image
          imagePullPolicy: IfNotPresent
          args: [dask, worker, --name, $(DASK_WORKER_NAME), --nthreads, "1", --memory-limit, 4GiB]
          resources:
            requests: {cpu: "1", memory: 4Gi}
            limits: {memory: 4Gi}
---
# Whoever reaches the scheduler or a worker can run code on it.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: distwri-cluster
spec:
  podSelector:
    matchLabels: {dask.org/cluster-name: distwri}
  ingress:
    - from:
        - podSelector:
            matchLabels: {dask.org/cluster-name: distwri}
        - podSelector:
            matchLabels: {app: distwri-service}
        - namespaceSelector: {}
          podSelector:
            matchLabels: {app.kubernetes.io/name: dask-kubernetes-operator}
---
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: distwri-jobs
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests: {storage: 50Gi}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: distwri-service
spec:
  replicas: 1
  strategy: {type: Recreate} # one service for each root
  selector:
    matchLabels: {app: distwri-service}
  template:
    metadata:
      labels: {app: distwri-service}
    spec:
      securityContext: {runAsNonRoot: true, runAsUser: 1000, fsGroup: 1000}
      containers:
        - name: service
          image: distwri:latest
          imagePullPolicy: IfNotPresent
          args: [distwri, serve, --root, /data, --host, 0.0.0.0, --scheduler, "tcp://distwri-scheduler:8786"]
          env:
            - name: DISTWRI_TOKEN
              valueFrom:
                secretKeyRef: {name: distwri, key: token}
          ports:
            - {name: http, containerPort: 8642}
          readinessProbe:
            httpGet: {port: http, path: /health}
          volumeMounts:
            - {name: jobs, mountPath: /data}
      volumes:
        - name: jobs
          persistentVolumeClaim: {claimName: distwri-jobs}
---
apiVersion: v1
kind: Service
metadata:
  name: distwri-service
spec:
  selector: {app: distwri-service}
  ports:
    - {name: http, port: 8642, targetPort: http}
