# From the repository's root: docker build -f deploy/Dockerfile -t streambma:0.2.0 .
FROM python:3.11.13-slim-bookworm AS build
COPY pyproject.toml constraints.txt README.md /src/
COPY schemas /src/schemas
COPY streambma /src/streambma
COPY deploy/precompile.py /src/
COPY --chmod=755 deploy/with-kernels /opt/streambma/bin/
RUN python -m venv /opt/streambma \
    && /opt/streambma/bin/pip install --no-cache-dir --constraint /src/constraints.txt /src
# -P keeps /src off the path: numba files its cache under the folder that a kernel was loaded from.
RUN mkdir /opt/streambma/kernels \
    && NUMBA_CACHE_DIR=/opt/streambma/kernels \
       /opt/streambma/bin/with-kernels /opt/streambma/bin/python -P /src/precompile.py \
    && chmod -R a+rX /opt/streambma/kernels

FROM python:3.11.13-slim-bookworm
RUN useradd --uid 10001 --user-group --no-create-home streambma \
    && install -d -o streambma -g streambma /var/lib/streambma
COPY --from=build /opt/streambma /opt/streambma
ENV PATH=/opt/streambma/bin:$PATH \
    HOME=/tmp \
    NUMBA_CACHE_DIR=/tmp/kernels \
    STREAMBMA_METRICS__HOST=0.0.0.0 \
    STREAMBMA_STATE__DIRECTORY=/var/lib/streambma
# A number, so that Kubernetes can tell that it is not root.
USER 10001:10001
EXPOSE 8080 9464 9465
ENTRYPOINT ["with-kernels", "streambma"]
CMD ["run"]
