# Builds the models in the folder my-models into the image. Name it after the other Compose files.
# See docs/deployment.md.
x-models: &models
  build:
    context: .
    target: with-models
    args:
      PACKAGES: ${MODEL_PACKAGES:-gfortran make}
  environment:
    TAILRACE_MODELS: /models

services:
  api:
    <<: *models

  worker:
    <<: *models
