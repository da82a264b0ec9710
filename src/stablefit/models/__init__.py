"""What a fit returns: responses, simulation, prediction, reduction, export and storage."""
