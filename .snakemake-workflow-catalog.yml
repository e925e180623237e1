usage:
  mandatory-flags:
    desc: Install this package beside Snakemake first, as the README says.
  software-stack-deployment:
    conda: false
    apptainer: false
    apptainer+conda: false
  report: true
