# A Java and a Python service that keep their collectors busy. `make cluster-up` loads the image.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: orders
spec:
  selector:
    matchLabels: {app: orders}
  template:
    metadata:
      labels: {app: orders}
    spec:
      terminationGracePeriodSeconds: 1
      containers:
        - name: java
          image: localhost/tracegadget-workloads:1
          command: [java, -Xmx128m, -Xmn16m, -XX:+UseG1GC, -cp, /workloads, Churn]
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: billing
spec:
  selector:
    matchLabels: {app: billing}
  template:
    metadata:
      labels: {app: billing}
    spec:
      terminationGracePeriodSeconds: 1
      containers:
        - name: python
          image: localhost/tracegadget-workloads:1
          command: [python3, /workloads/churn.py]
