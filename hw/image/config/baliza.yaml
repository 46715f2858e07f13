# scripts/build-image sets the device layer and the baliza variables.
device:
  layer: rpi4
  hostname: baliza

image:
  layer: image-rota  # a read-only root, and one data partition
  name: baliza
  boot_part_size: 128M
  system_part_size: 1536M
  data_part_size: 2G

layer:
  app: baliza
