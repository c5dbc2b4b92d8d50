# Build from the project's root: docker build -f deploy/Dockerfile -t distwri .
FROM python:3.11-slim

COPY pyproject.toml README.md /source/
COPY distwri /source/distwri
RUN pip install --no-cache-dir "/source[s3]" \
    && useradd --create-home --uid 1000 distwri \
    && install --directory --owner distwri /data

USER 1000
WORKDIR /home/distwri
EXPOSE 8642
CMD ["distwri", "serve", "--root", "/data", "--host", "0.0.0.0"]
